/* SPDX-License-Identifier: MIT */
/*
 * Communication, built on isolated blocks. Documentation/communication.md is the manual.
 *
 * An object is named by its offset. otm_X_size() gives its size, or 0 if the
 * dimensions are out of range. otm_X_init() makes one of zeroed bytes and returns 1,
 * or finds the same already there and returns 0, so processes may race to call it.
 * Objects that share a page merge their users' transactions.
 *
 * Like any access, a call joins or merges with a transaction that has used the object,
 * so a caller outside otm_atomic() belongs in otm_scope(). Calls marked "two steps"
 * return -EDEADLK inside a block; their halves, and all other calls, compose there.
 * Buffers lie outside the object, and may be written even by a call that fails.
 *
 * -ETIMEDOUT, -EINTR	The wait was given up, and the call has been taken back.
 * -EMSGSIZE		Too long for the object or the buffer. The message stays.
 * -ERANGE		The object does not lie inside the region.
 * -ENOENT		Nothing has been initialised at the offset.
 * -EEXIST		From init: something else is there.
 * -EPROTOTYPE		An object of another kind is there.
 * -EPROTONOSUPPORT	It was made by a newer library.
 * -EUCLEAN		It is damaged.
 * -ESTALE		The ticket is spent, or another thread's.
 */
#ifndef OTM_SYNC_H
#define OTM_SYNC_H

#include <stdbool.h>

#include <otm/region.h>

#ifdef __cplusplus
extern "C" {
#endif

#define OTM_MAX_MESSAGE	(1U << 30)	/* bytes */
#define OTM_MAX_RPC	65536		/* bytes of a request or an answer */
#define OTM_MAX_SLOTS	64		/* of an RPC port or a channel */
#define OTM_MAX_CASES	16		/* of a choice */
#define OTM_MAX_PARTIES	65536		/* of a barrier */

/*
 * MVars, queues, futures and semaphores lie at multiples of 8. Calls that deliver
 * a message return its length.
 */

/* An MVar is empty or holds one message. */
uint64_t otm_mvar_size(size_t max_length);
int otm_mvar_init(struct otm_region *region, uint64_t mvar, size_t max_length);
int otm_mvar_put(struct otm_region *region, uint64_t mvar, const void *message, size_t length,
		 uint64_t deadline);
int otm_mvar_take(struct otm_region *region, uint64_t mvar, void *buffer, size_t size,
		  uint64_t deadline);
int otm_mvar_read(struct otm_region *region, uint64_t mvar, void *buffer, size_t size,
		  uint64_t deadline);

/* Wait for a message that @wanted accepts. That runs inside the block, perhaps many times. */
typedef bool otm_predicate_fn(const void *message, size_t length, void *arg);

int otm_mvar_take_if(struct otm_region *region, uint64_t mvar, otm_predicate_fn *wanted, void *arg,
		     void *buffer, size_t size, uint64_t deadline);

/* A bounded queue, first in, first out. */
uint64_t otm_queue_size(uint32_t capacity, size_t max_length);
int otm_queue_init(struct otm_region *region, uint64_t queue, uint32_t capacity, size_t max_length);
int otm_queue_put(struct otm_region *region, uint64_t queue, const void *message, size_t length,
		  uint64_t deadline);
int otm_queue_take(struct otm_region *region, uint64_t queue, void *buffer, size_t size,
		   uint64_t deadline);
int otm_queue_count(struct otm_region *region, uint64_t queue);

/*
 * A future is set once (then -EALREADY) and read any number of times. If a thread
 * promises to set it and dies first, getting gives -EOWNERDEAD until another
 * promises or sets it. While that thread lives, a second promise gives -EBUSY.
 */
uint64_t otm_future_size(size_t max_length);
int otm_future_init(struct otm_region *region, uint64_t future, size_t max_length);
int otm_future_promise(struct otm_region *region, uint64_t future);
int otm_future_set(struct otm_region *region, uint64_t future, const void *message, size_t length);
int otm_future_get(struct otm_region *region, uint64_t future, void *buffer, size_t size,
		   uint64_t deadline);

/* A semaphore counts from 0 to INT32_MAX (then -EOVERFLOW). Its units have no owner. */
uint64_t otm_sem_size(void);
int otm_sem_init(struct otm_region *region, uint64_t sem, uint32_t value);
int otm_sem_up(struct otm_region *region, uint64_t sem);
int otm_sem_down(struct otm_region *region, uint64_t sem, uint64_t deadline);
int otm_sem_value(struct otm_region *region, uint64_t sem);

/* Barriers, RPC ports and channels lie at multiples of the page size, and fill whole pages. */

/*
 * A barrier opens when @parties living threads have arrived, and is then ready for
 * the next round. Waiting (two steps) and arriving return 1 to the last to arrive
 * and 0 to the rest. Withdrawing returns 0, or 1 if the round is over already.
 */
uint64_t otm_barrier_size(uint32_t parties);
int otm_barrier_init(struct otm_region *region, uint64_t barrier, uint32_t parties);
int otm_barrier_wait(struct otm_region *region, uint64_t barrier, uint64_t deadline);

int otm_barrier_arrive(struct otm_region *region, uint64_t barrier, uint64_t *ticket);
int otm_barrier_await(struct otm_region *region, uint64_t barrier, uint64_t ticket,
		      uint64_t deadline);
int otm_barrier_withdraw(struct otm_region *region, uint64_t barrier, uint64_t ticket);

/*
 * An RPC port has any number of clients and servers, and @slots calls under way.
 *
 * otm_rpc_call() (two steps) returns the answer's length, or the server's error, or
 * -EOWNERDEAD if the server took the request and died. A call that fails otherwise
 * is cancelled, but may have been served: only a transaction takes that back.
 */
uint64_t otm_rpc_size(uint32_t slots, size_t max_length);
int otm_rpc_init(struct otm_region *region, uint64_t port, uint32_t slots, size_t max_length);
int otm_rpc_call(struct otm_region *region, uint64_t port, const void *request, size_t length,
		 void *answer, size_t size, uint64_t deadline);

/* Its halves. The ticket is the correlation id. Cancelling returns 1 if a server had taken it. */
int otm_rpc_post(struct otm_region *region, uint64_t port, const void *request, size_t length,
		 uint64_t *ticket, uint64_t deadline);
int otm_rpc_collect(struct otm_region *region, uint64_t port, uint64_t ticket, void *answer,
		    size_t size, uint64_t deadline);
int otm_rpc_cancel(struct otm_region *region, uint64_t port, uint64_t ticket);

struct otm_rpc_exchange {
	uint64_t ticket;
	const void *request;
	size_t length;
	void *answer;
	size_t size;		/* of the room at @answer: the port's max_length */
	bool stop;		/* set it to end otm_rpc_serve() after this answer */
};

/* Returns the length of its answer, or a negative errno for the client. */
typedef int otm_rpc_fn(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg);

/*
 * Answer requests, oldest first and inside a scope, until @handler asks to stop (0)
 * or the deadline has passed (-ETIMEDOUT). The handler runs outside any block, as a
 * member of the client's transaction. Two steps.
 */
int otm_rpc_serve(struct otm_region *region, uint64_t port, otm_rpc_fn *handler, void *arg,
		  uint64_t deadline);

/*
 * Its halves. @result is as a handler's. Replying gives -ESTALE if the client has
 * given up, which a server can ignore.
 */
int otm_rpc_accept(struct otm_region *region, uint64_t port, void *request, size_t size,
		   uint64_t *ticket, uint64_t deadline);
int otm_rpc_reply(struct otm_region *region, uint64_t port, uint64_t ticket, const void *answer,
		  int result);

/*
 * A channel is synchronous: a message passes only when a sender and a receiver meet.
 * @slots offers can stand at once; more wait for room. A receiver's buffer must hold
 * @max_length bytes. Sending, receiving and selecting are two steps.
 */
uint64_t otm_chan_size(uint32_t slots, size_t max_length);
int otm_chan_init(struct otm_region *region, uint64_t chan, uint32_t slots, size_t max_length);
int otm_chan_send(struct otm_region *region, uint64_t chan, const void *message, size_t length,
		  uint64_t deadline);
int otm_chan_receive(struct otm_region *region, uint64_t chan, void *buffer, size_t size,
		     uint64_t deadline);

enum otm_direction {
	OTM_SEND	= 1,
	OTM_RECEIVE	= 2,
};

struct otm_case {
	uint64_t chan;
	uint32_t direction;	/* an enum otm_direction */
	uint32_t received;	/* out: the length of the message, if this case received one */
	void *buffer;
	size_t size;		/* of the message to send, or of the room to receive in */
};

/* Choice: exactly one case happens, the first that can. Returns its index. */
int otm_chan_select(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		    uint64_t deadline);

/* The same in one step, which meets only a partner whose offer stands. */
int otm_chan_accept(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		    uint64_t deadline);

/*
 * The halves of a choice, which take the same cases. Each returns the index of the
 * case that has happened, and the choice is then over. Otherwise offering returns
 * @nr_cases and a ticket, and withdrawing returns @nr_cases.
 */
int otm_chan_offer(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		   uint64_t *ticket, uint64_t deadline);
int otm_chan_collect(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		     uint64_t ticket, uint64_t deadline);
int otm_chan_withdraw(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		      uint64_t ticket);

#ifdef __cplusplus
}
#endif

#endif
