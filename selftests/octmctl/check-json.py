# SPDX-License-Identifier: MIT
"""Check what sample.sh printed, with a strict parser."""
import json
import sys

NAME = '"\\\n\x7f\u00e9' + "\ufffd" * 5 + "\u202e\ufffd"

with open(sys.argv[1], encoding="utf-8", errors="strict", newline="\n") as sample:
    lines = [line.rstrip("\n").split(" ", 1) for line in sample]
assert all(char.isprintable() for _, text in lines for char in text)


def parsed(kind):
    return [json.loads(text) for name, text in lines if name == kind]


(ps,), (stats,), events = parsed("ps"), parsed("stats"), parsed("watch")
merged, held = ps["transactions"]
assert (merged["pages"], merged["merges"], merged["unvoted"]) == (1, 1, 2), merged
assert merged["time_left_ns"] is None and merged["age_ns"] > held["age_ns"] > 0, ps
assert [member["name"] for member in merged["members"]] == [NAME, "octmctl"], merged
assert held["held"] and 0 < held["time_left_ns"] < 3600e9, held
(voter,) = held["members"]
assert (voter["role"], voter["voted"], voter["waits"]) == ("primary", True, "outcome"), voter
assert [(other["role"], other["waits"], other["page"]) for other in ps["others"]] == [
    ("observer", "nothing", None),
    ("plain", "transaction", 1),
], ps

assert (stats["size"], stats["begins"], stats["merges"]) == (65536, 3, 1), stats

kinds = " ".join(event["event"] for event in events)
assert kinds == "begin join begin join merge begin vote abort", kinds
assert (events[0]["name"], events[0]["pid"]) == (NAME, merged["members"][0]["pid"]), events
assert events[1]["page"] is None and events[0]["time"] < events[-1]["time"], events
assert (events[4]["page"], events[4]["offset"]) == (1, 4096), events
assert {events[4]["id"], events[4]["merged"]} == {events[0]["id"], events[2]["id"]}, events
assert (events[7]["cause"], events[7]["value"]) == ("operator", -2), events
