#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Compare "otm-tccs outcomes" with a second reading of the paper's rules, on random terms.

Usage: reference.py OTM-TCCS COUNT

The explorer never rewrites a term. This does: it substitutes, applies Psi, gives a
drawn-in process its own co, and lets two plain choices form a transaction by TSum.
A state is a bag of (k, P, Q): the active [[ P |>k Q ]], or with k = 0 a plain P, where
P is a bag of sequential terms. Terms with too many states for Python are not counted.
"""

import itertools
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator

from generate import NIL, generate, show

MAX_STATES = 1500


def bag(items: Iterable) -> tuple:
    return tuple(sorted(items, key=repr))


def descend(term: tuple, visit: Callable[[tuple], tuple]) -> tuple:
    kind = term[0]
    if kind == "sum":
        return kind, tuple((action, visit(rest)) for action, rest in term[1])
    if kind == "par":
        return kind, tuple(map(visit, term[1]))
    if kind in ("res", "rec"):
        return kind, term[1], visit(term[2])
    return term if kind == "var" else (kind, *map(visit, term[1:]))


def rename(term: tuple, old: str, new: str) -> tuple:
    if term[0] == "res" and term[1] == old:
        return term
    if term[0] == "sum":
        term = "sum", tuple(((way, new if name == old else name), rest)
                            for (way, name), rest in term[1])
    return descend(term, lambda part: rename(part, old, new))


def substitute(term: tuple, variable: str, value: tuple) -> tuple:
    if term == ("var", variable):
        return value
    if term[0] == "rec" and term[1] == variable:
        return term
    return descend(term, lambda part: substitute(part, variable, value))


def apart(term: tuple, numbers: Iterator[int]) -> tuple:
    """Give each binder a name of its own, so that no substitution captures."""
    if term[0] == "res":
        name = f"_{next(numbers)}"
        term = "res", name, rename(term[2], term[1], name)
    elif term[0] == "rec":
        name = f"V{next(numbers)}"
        term = "rec", name, substitute(term[2], term[1], ("var", name))
    return descend(term, lambda part: apart(part, numbers))


def psi(term: tuple, originals: dict[str, tuple]) -> tuple:
    if term[0] in ("co", "txn"):
        term = term[1] if term[0] == "co" else term
        for variable, original in reversed(originals.items()):
            term = substitute(term, variable, original)
        return term
    if term[0] == "rec" and commits(term, set(originals)):
        originals = {**originals, term[1]: term}
    return descend(term, lambda part: psi(part, originals))


def commits(term: tuple, variables: set[str]) -> bool:
    """Does it need type c, if these variables have it?"""
    kind = term[0]
    if kind == "sum":
        return any(commits(rest, variables) for _, rest in term[1])
    if kind == "par":
        return any(commits(part, variables) for part in term[1])
    if kind in ("res", "rec"):
        return commits(term[2], variables - {term[1]})
    return kind == "co" or (kind == "var" and term[1] in variables)


def spread(term: tuple, fresh: Iterator[str]) -> list[tuple]:
    """Its sequential components, with each restriction moved out as a fresh name."""
    if term[0] == "par":
        return [piece for part in term[1] for piece in spread(part, fresh)]
    if term[0] == "res":
        return spread(rename(term[2], term[1], next(fresh)), fresh)
    return [] if term == NIL else [term]


def plain(term: tuple, fresh: Iterator[str]) -> list[tuple]:
    return [(0, (piece,), NIL) for piece in spread(term, fresh)]


def successors(state: tuple) -> Iterator[tuple]:
    text = repr(state)
    new = next(k for k in itertools.count(1) if all(k != part[0] for part in state))
    places = [(i, j, term) for i, part in enumerate(state) for j, term in enumerate(part[1])]

    def names() -> Iterator[str]:
        return (f"_n{n}" for n in itertools.count() if f"'_n{n}'" not in text)

    def step(moves: dict[tuple[int, int], tuple], txn: int) -> tuple:
        """Replace the terms at some places, whose parts all end up in txn."""
        fresh, result = names(), []
        merged = {state[i][0] for i, _ in moves} - {0}
        for i, (k, body, compensation) in enumerate(state):
            whole = "par", tuple(moves.get((i, j), term) for j, term in enumerate(body))
            if k:
                result.append((txn if k in merged else k, bag(spread(whole, fresh)), compensation))
            elif txn and (i, 0) in moves:
                result.append((txn, bag(spread(whole, fresh) + [("co", NIL)]), body[0]))
            else:
                result += plain(whole, fresh)
        return bag(result)

    for i, j, term in places:
        k = state[i][0]
        if term[0] == "rec":
            yield step({(i, j): substitute(term[2], term[1], term)}, k)
        if term[0] == "txn" and not k:
            yield bag([*state[:i], *state[i + 1:], (new, bag(spread(term[1], names())), term[2])])
        for (way, name), rest in term[1] if term[0] == "sum" else ():
            if way == "tau":
                yield step({(i, j): rest}, k)
            for m, n, other in places if way == "in" else ():
                for action, more in other[1] if other[0] == "sum" and (m, n) != (i, j) else ():
                    if action == ("out", name):
                        txn = k or state[m][0]
                        for into in [txn] if txn else [0, new]:
                            yield step({(i, j): rest, (m, n): more}, into)

    for k in {part[0] for part in state} - {0}:
        inside = [part for part in state if part[0] == k]
        endings = [tuple(part[2] for part in inside)]
        if all(any(term[0] == "co" for term in part[1]) for part in inside):
            endings.append(tuple(psi(term, {}) for part in inside for term in part[1]))
        for ending in endings:
            yield bag([part for part in state if part[0] != k] + plain(("par", ending), names()))


def outcomes(term: tuple) -> list[str] | None:
    start = bag(plain(apart(term, itertools.count()), (f"_n{n}" for n in itertools.count())))
    seen, todo, found = {start}, [start], set()
    while todo:
        state = todo.pop()
        following = set(successors(state))
        if not following:
            offers = {name for _, (choice,), _ in state for (way, name), _ in choice[1]
                      if way == "out" and not name.startswith("_")}
            found.add("{" + " ".join(sorted(offers)) + "}")
        todo += following - seen
        seen |= following
        if len(seen) > MAX_STATES:
            return None
    return sorted(found)


def main() -> None:
    tool, wanted = sys.argv[1], int(sys.argv[2])
    compared = seed = 0
    while compared < wanted:
        seed += 1
        term = generate(seed)
        expected = outcomes(term)
        if expected is None:
            continue
        actual = subprocess.run([tool, "outcomes", "-"], input=show(term), text=True, check=True,
                                capture_output=True).stdout.splitlines()
        if actual != expected:
            sys.exit(f"seed {seed}: {show(term)}\nexpected: {expected}\nactual:   {actual}")
        compared += 1
    print(f"{compared} terms agree; {seed - compared} more were too large to compare")


if __name__ == "__main__":
    main()
