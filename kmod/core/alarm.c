// SPDX-License-Identifier: GPL-2.0
/*
 * A region's deadlines and grace periods, on one timer. Clearing an alarm leaves
 * the timer alone, so the many alarms that never ring cost almost nothing.
 */

#include "internal.h"

void octm_alarm_init(struct octm_alarm *alarm,
		     void (*ring)(struct octm_region *region, struct octm_alarm *alarm))
{
	timerqueue_init(&alarm->node);
	alarm->ring = ring;
}

static void octm_alarms_need(struct octm_region *region, ktime_t when)
{
	if (when >= region->timer_due)
		return;
	region->timer_due = when;
	octm_host_timer(region, when);
}

/* A time of 0 clears the alarm. */
void octm_alarm_set(struct octm_region *region, struct octm_alarm *alarm, ktime_t when)
{
	if (alarm->set)
		timerqueue_del(&region->alarms, &alarm->node);
	alarm->set = when;
	if (!when)
		return;
	alarm->node.expires = when;
	timerqueue_add(&region->alarms, &alarm->node);
	octm_alarms_need(region, when);
}

bool octm_alarm_overdue(const struct octm_alarm *alarm)
{
	return alarm->set && alarm->node.expires <= ktime_get();
}

void octm_alarms_ring(struct octm_region *region)
{
	struct timerqueue_node *node;
	ktime_t now;

	mutex_lock(&region->lock);
	now = ktime_get();
	region->timer_due = KTIME_MAX;
	while ((node = timerqueue_getnext(&region->alarms)) && node->expires <= now) {
		struct octm_alarm *alarm = container_of(node, struct octm_alarm, node);

		octm_alarm_set(region, alarm, 0);
		alarm->ring(region, alarm);
	}
	if (node)
		octm_alarms_need(region, node->expires);
	mutex_unlock(&region->lock);
}
