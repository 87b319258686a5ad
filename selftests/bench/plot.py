#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Draw octm-bench's ratios as SVG: plot.py < output > Documentation/performance.svg"""

import math
import sys

TARGETS = {
    "small-declared": 0.6, "small-random": 1.0, "small-faulting": 0.25, "bulk-declared": 0.6,
    "bulk-floor": 1.2, "bulk-faulting": 0.15, "plain": 1.02, "region-size": 1.1,
    "two-cpus": 0.6, "rpc": 2.0, "recovery": 1.5,
}
LOSSES = ["small-against-libpmemobj", "small-against-libitm", "small-against-mutex",
          "two-cpus-hot-page"]
TICKS = [0.1, 0.3, 1, 3, 10, 30]
WIDTH, LEFT, TOP, ROW, DECADE = 760, 200, 50, 24, 170


def x_of(ratio: float) -> float:
    return LEFT + DECADE * math.log10(ratio / 0.07)


def text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{words}</text>'


def line(x: float, top: float, bottom: float, colour: str, width: int) -> str:
    return (f'<line x1="{x:.0f}" x2="{x:.0f}" y1="{top:.0f}" y2="{bottom:.0f}" '
            f'stroke="{colour}" stroke-width="{width}"/>')


def row(name: str, ratio: float, y: int) -> list[str]:
    target = TARGETS.get(name)
    colour = "#999" if target is None else "#2a7ab0" if ratio <= target else "#d0642a"
    left, right = sorted([x_of(1), x_of(ratio)])
    marks = [text(LEFT - 10, y + 16, name, "end"),
             f'<rect x="{left:.0f}" y="{y + 4}" width="{max(right - left, 1):.0f}" height="16" '
             f'fill="{colour}"/>',
             text(WIDTH - 15, y + 16, f"{ratio:.2f}", "end")]
    if target is not None:
        marks.append(line(x_of(target), y + 1, y + ROW - 1, "#000", 2))
    return marks


def main() -> None:
    rows = (entry.split() for entry in sys.stdin)
    ratios = {words[1]: float(words[2]) for words in rows if words[:1] in (["ratio"], ["also"])}
    names = [*TARGETS, *LOSSES]
    missing = [name for name in names if name not in ratios]
    if missing:
        sys.exit(f"plot.py: the input has no ratio for {', '.join(missing)}")
    bottom = TOP + ROW * len(names)
    marks = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{bottom + 30}" '
             'font-family="sans-serif" font-size="13">',
             '<rect width="100%" height="100%" fill="#fff"/>',
             text(WIDTH / 2, 20, "OCTM's time over the other's, under emulation; left is better",
                  "middle"),
             text(WIDTH / 2, 38, "black mark: target; blue: met; orange: missed; grey: no target",
                  "middle")]
    for tick in TICKS:
        marks += [line(x_of(tick), TOP, bottom, "#ddd", 1),
                  text(x_of(tick), bottom + 18, str(tick), "middle")]
    for number, name in enumerate(names):
        marks += row(name, ratios[name], TOP + ROW * number)
    print("\n".join([*marks, "</svg>"]))


main()
