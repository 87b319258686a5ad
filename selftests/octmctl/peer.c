// SPDX-License-Identifier: MIT
/* A libotm program for octmctl to meet. Usage: octm-peer ACTION FILE NUMBER */

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <otm.h>

static uint64_t number;

static int64_t *word(struct otm_region *region)
{
	return (int64_t *)((char *)otm_base(region) + number);
}

static int add_one(struct otm_region *region, void *arg)
{
	(void)arg;
	++*word(region);
	return 0;
}

/* Add one to the word at NUMBER, in a transaction. */
static int increment(struct otm_region *region)
{
	return otm_atomic(region, add_one, NULL, NULL);
}

static int until_set(struct otm_region *region, void *arg)
{
	(void)arg;
	return *word(region) ? 0 : otm_retry(region);
}

/* Sleep in retry until that word is not zero. */
static int await(struct otm_region *region)
{
	return otm_isolated(region, until_set, NULL);
}

static int add_and_linger(struct otm_region *region, void *arg)
{
	add_one(region, arg);
	puts("holding");
	fflush(stdout);
	getchar();
	return 0;
}

/* Add one in a block that lasts until there is input. */
static int block(struct otm_region *region)
{
	return otm_isolated(region, add_and_linger, NULL);
}

/* Add one, hold the vote, and exit. */
static int abandon(struct otm_region *region)
{
	int err = otm_begin(region, &(struct otm_opts){ .flags = OTM_HOLD });

	return err ?: add_one(region, NULL) ?: otm_vote(region);
}

static int retry_if_asked(struct otm_region *region, void *asked)
{
	return (*(int *)asked)-- > 0 ? otm_retry(region) : 0;
}

/* One transaction that restarts NUMBER times. */
static int restart(struct otm_region *region)
{
	return otm_atomic(region, retry_if_asked, NULL, &(int){ (int)number });
}

/* NUMBER empty transactions. */
static int churn(struct otm_region *region)
{
	int err = 0;

	while (!err && number--)
		err = otm_begin(region, NULL) ?: otm_commit(region);
	return err;
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		int (*run)(struct otm_region *region);
	} actions[] = {
		{ "increment", increment }, { "await", await }, { "block", block },
		{ "abandon", abandon }, { "restart", restart }, { "churn", churn },
	};
	struct otm_region *region;
	int err = -EINVAL;
	size_t i;

	if (argc != 4) {
		fputs("usage: octm-peer ACTION FILE NUMBER\n", stderr);
		return 2;
	}
	number = strtoull(argv[3], NULL, 0);
	if (otm_open(argv[2], 0, 0, &region)) {
		fprintf(stderr, "octm-peer: %s\n", otm_open_error());
		return 1;
	}
	for (i = 0; i < sizeof(actions) / sizeof(actions[0]); i++)
		if (!strcmp(argv[1], actions[i].name))
			err = actions[i].run(region);
	if (err)
		fprintf(stderr, "octm-peer: %s\n", otm_strerror(err));
	return !!err;
}
