// SPDX-License-Identifier: GPL-2.0
/* Limits on what one region, and one user over all regions, may have at a time. */

#include "internal.h"

/* Readers need not trust each other, so no one user can use up what a region has for them. */
struct octm_limits octm_limits = {
	.region = {
		[OCTM_QUOTA_PARTICIPANTS] = 4096,
		[OCTM_QUOTA_OBSERVERS] = 4096,
		[OCTM_QUOTA_TXNS] = 65536,
		[OCTM_QUOTA_PAGES] = 1048576,
		[OCTM_QUOTA_UNDO] = 1048576,
		[OCTM_QUOTA_SNAPSHOT] = 4194304,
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

/* A region keeps every user who has attached, because a payer outlives its participants. */
struct octm_account {
	struct list_head link;
	struct octm_user *user;
};

static DEFINE_MUTEX(octm_users_lock);	/* taken alone */
static LIST_HEAD(octm_users);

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

/* Takes *@spare if the user is new. */
static struct octm_user *octm_user_find_or_add(u32 uid, struct octm_user **spare)
{
	struct octm_user *user;

	list_for_each_entry(user, &octm_users, link)
		if (user->uid == uid)
			return user;
	user = *spare;
	*spare = NULL;
	user->uid = uid;
	list_add(&user->link, &octm_users);
	return user;
}

static bool octm_region_has_account(const struct octm_region *region, const struct octm_user *user)
{
	const struct octm_account *account;

	list_for_each_entry(account, &region->accounts, link)
		if (account->user == user)
			return true;
	return false;
}

/*
 * The user's record, which lasts as long as the region; NULL without memory. It is
 * allocated under no lock, so that a caller whose cgroup is throttled delays nobody.
 */
struct octm_user *octm_user_get(struct octm_region *region, u32 uid)
{
	struct octm_account *account = octm_host_alloc(sizeof(*account));
	struct octm_user *spare = octm_host_alloc(sizeof(*spare));
	struct octm_user *user = NULL;

	if (account && spare) {
		mutex_lock(&octm_users_lock);
		user = octm_user_find_or_add(uid, &spare);
		if (!octm_region_has_account(region, user)) {
			user->regions++;
			account->user = user;
			list_add(&account->link, &region->accounts);
			account = NULL;
		}
		mutex_unlock(&octm_users_lock);
	}
	if (account)
		octm_host_free(account, sizeof(*account));
	if (spare)
		octm_host_free(spare, sizeof(*spare));
	return user;
}

void octm_users_put(struct octm_region *region)
{
	struct octm_account *account, *next;

	mutex_lock(&octm_users_lock);
	list_for_each_entry_safe(account, next, &region->accounts, link) {
		if (!--account->user->regions) {
			list_del(&account->user->link);
			octm_host_free(account->user, sizeof(*account->user));
		}
		octm_host_free(account, sizeof(*account));
	}
	mutex_unlock(&octm_users_lock);
}
