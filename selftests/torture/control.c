// SPDX-License-Identifier: MIT
/*
 * The control: transfers under a robust mutex, which outlives its owner but undoes
 * nothing. The same kills and the same observer must find it out.
 */

#include "torture.h"

void control_init(void)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&board->mutex, &attr);
}

void control_lock(void)
{
	int err = pthread_mutex_lock(&board->mutex);

	if (err == EOWNERDEAD)
		err = pthread_mutex_consistent(&board->mutex);
	if (err)
		die("the mutex", -err);
}

void control_unlock(void)
{
	pthread_mutex_unlock(&board->mutex);
}

void control_transfer(const struct job *job)
{
	control_lock();
	transfer(job);
	control_unlock();
	/* The mutex is not fair. */
	nap_us(100);
}
