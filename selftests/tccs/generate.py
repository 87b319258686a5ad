#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Write seeded random terms that are well typed and have finitely many states.

Usage: generate.py FOLDER COUNT

Term N is FOLDER/N.tccs, and N is its seed. In memory a term is one of
("sum", ((action, P), ...)), ("par", (P, ...)), ("res", name, P), ("rec", X, P),
("var", X), ("co", P) and ("txn", P, Q). An action is ("in" | "out" | "tau", name).
"""

import random
import sys
from pathlib import Path

NIL = ("sum", ())
CHANNELS = "aabbc"
RESULTS = "pqrstu"


def action(rng: random.Random) -> tuple:
    kind = rng.choice(["in", "in", "in", "out", "out", "out", "tau"])
    return kind, "" if kind == "tau" else rng.choice(CHANNELS)


def leaf(rng: random.Random, may_commit: bool, variables: dict[str, bool]) -> tuple:
    usable = [name for name, commits in variables.items() if may_commit or not commits]
    if usable and rng.random() < 0.5:
        return "var", rng.choice(usable)
    result = ("sum", ((("out", rng.choice(RESULTS)), NIL),)) if rng.random() < 0.85 else NIL
    return ("co", result) if may_commit and rng.random() < 0.85 else result


def transaction(rng: random.Random, depth: int, variables: dict[str, bool]) -> tuple:
    return ("txn", process(rng, depth - 1, True, variables),
            process(rng, depth - 2, False, variables))


def process(rng: random.Random, depth: int, may_commit: bool, variables: dict[str, bool]) -> tuple:
    """A term of type c if may_commit, or else p. variables says which have type c."""
    if depth <= 0:
        return leaf(rng, may_commit, variables)
    form = rng.choices(["sum", "par", "res", "rec", "txn", "co", "leaf"],
                       [12, 3, 1, 2, 2, 2 * may_commit, 2])[0]
    if form == "sum":
        return "sum", tuple((action(rng), process(rng, depth - rng.choice([1, 1, 2]), may_commit,
                                                  variables))
                            for _ in range(rng.choice([1, 1, 2, 3])))
    if form == "par":
        # No recursion through a parallel composition, so the states are finitely many.
        return "par", tuple(process(rng, depth - 1, may_commit, {}) for _ in range(2))
    if form == "res":
        return "res", rng.choice(CHANNELS), process(rng, depth, may_commit, variables)
    if form == "rec":
        name = rng.choice("XY")
        return "rec", name, process(rng, depth - 1, may_commit, {**variables, name: may_commit})
    if form == "txn":
        return transaction(rng, depth, variables)
    if form == "co":
        return "co", process(rng, depth - 1, False, variables)
    return leaf(rng, may_commit, variables)


def component(rng: random.Random) -> tuple:
    form = rng.random()
    if form < 0.5:
        return transaction(rng, 3, {})
    if form < 0.6:
        return "rec", "X", transaction(rng, 3, {"X": False})
    return process(rng, rng.choice([2, 3]), False, {})


def generate(seed: int) -> tuple:
    rng = random.Random(seed)
    term: tuple = "par", tuple(component(rng) for _ in range(rng.choice([2, 3, 3, 4])))
    for name in sorted(set(CHANNELS)):
        if rng.random() < 0.7:
            term = "res", name, term
    return term


def show(term: tuple) -> str:
    """The term as text that can follow a prefix."""
    kind = term[0]
    if kind == "sum":
        marks = {"in": "", "out": "'", "tau": "tau"}
        branches = [f"{marks[way]}{name}.{show(rest)}" for (way, name), rest in term[1]]
        return f"({' + '.join(branches)})" if len(branches) > 1 else "".join(branches) or "0"
    if kind == "par":
        return f"({' | '.join(map(show, term[1]))})"
    if kind == "res":
        return f"({show(term[2])}) \\ {{{term[1]}}}"
    if kind == "rec":
        return f"rec {term[1]}.{show(term[2])}"
    if kind == "co":
        return f"co.{show(term[1])}"
    if kind == "txn":
        return f"[[ {show(term[1])} |> {show(term[2])} ]]"
    return term[1]


def main() -> None:
    if len(sys.argv) != 3 or not sys.argv[2].isdecimal():
        sys.exit("usage: generate.py FOLDER COUNT")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(1, int(sys.argv[2]) + 1):
        (folder / f"{seed}.tccs").write_text(show(generate(seed)) + "\n")


if __name__ == "__main__":
    main()
