// SPDX-License-Identifier: GPL-2.0
/* Limits on what one region, and one user over all regions, may have at a time. */

#include "internal.h"

struct octm_limits octm_limits = {
	.region = {
		[OCTM_QUOTA_PARTICIPANTS] = 4096,
		[OCTM_QUOTA_OBSERVERS] = 256,
		[OCTM_QUOTA_TXNS] = 65536,
		[OCTM_QUOTA_PAGES] = 1048576,
		[OCTM_QUOTA_UNDO] = 1048576,
		[OCTM_QUOTA_SNAPSHOT] = 262144,
	},
	.user = {
		[OCTM_QUOTA_PARTICIPANTS] = 16384,
		[OCTM_QUOTA_OBSERVERS] = 1024,
		[OCTM_QUOTA_TXNS] = 262144,
		[OCTM_QUOTA_PAGES] = 4194304,
		[OCTM_QUOTA_UNDO] = 4194304,
		[OCTM_QUOTA_SNAPSHOT] = 1048576,
	},
	.depth = 256,
	.pool_pages = 256,
	.guess_pages = 64,
	.grace_ms = 10,
};

static DEFINE_MUTEX(octm_users_lock);	/* nests inside a region's lock */
static DEFINE_XARRAY(octm_users);

static int octm_quota_error(enum octm_quota quota)
{
	return quota == OCTM_QUOTA_PARTICIPANTS || quota == OCTM_QUOTA_OBSERVERS ?
	       -EUSERS : -EDQUOT;
}

int octm_quota_charge(struct octm_region *region, struct octm_user *user, enum octm_quota quota)
{
	lockdep_assert_held(&region->lock);

	if (region->used[quota] >= READ_ONCE(octm_limits.region[quota]))
		return octm_quota_error(quota);
	if (atomic_long_inc_return(&user->used[quota]) > READ_ONCE(octm_limits.user[quota])) {
		atomic_long_dec(&user->used[quota]);
		return octm_quota_error(quota);
	}
	region->used[quota]++;
	return 0;
}

void octm_quota_refund(struct octm_region *region, struct octm_user *user, enum octm_quota quota)
{
	lockdep_assert_held(&region->lock);

	region->used[quota]--;
	atomic_long_dec(&user->used[quota]);
}

static struct octm_user *octm_user_find_or_add(u32 uid)
{
	struct octm_user *user = xa_load(&octm_users, uid);

	lockdep_assert_held(&octm_users_lock);

	if (user)
		return user;
	user = octm_host_alloc(sizeof(*user));
	if (!user)
		return NULL;
	user->uid = uid;
	if (xa_insert(&octm_users, uid, user, OCTM_GFP)) {
		octm_host_free(user, sizeof(*user));
		return NULL;
	}
	return user;
}

static void octm_user_put(struct octm_user *user)
{
	mutex_lock(&octm_users_lock);
	if (!--user->regions) {
		xa_erase(&octm_users, user->uid);
		octm_host_free(user, sizeof(*user));
	}
	mutex_unlock(&octm_users_lock);
}

/* The user's record, which lasts as long as the region; NULL without memory. */
struct octm_user *octm_user_get(struct octm_region *region, u32 uid)
{
	struct octm_user *user = xa_load(&region->users, uid);

	if (user)
		return user;

	mutex_lock(&octm_users_lock);
	user = octm_user_find_or_add(uid);
	if (user)
		user->regions++;
	mutex_unlock(&octm_users_lock);

	if (user && xa_insert(&region->users, uid, user, OCTM_GFP)) {
		octm_user_put(user);
		return NULL;
	}
	return user;
}

void octm_users_put(struct octm_region *region)
{
	struct octm_user *user;
	unsigned long uid;

	xa_for_each(&region->users, uid, user)
		octm_user_put(user);
	xa_destroy(&region->users);
}
