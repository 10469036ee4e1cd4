"""Layered drawings from Graphviz. It sees sizes and numbers only, never a name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pygraphviz

POINTS = 72  # in an inch
LARGE = 150  # items; beyond this, a quick layout beats a good one


@dataclass(frozen=True)
class Layout:
    """In pixels from the top left. `curves` maps an edge to the points of its Bézier path."""

    width: int
    height: int
    centres: list[tuple[int, int]]
    curves: dict[tuple[int, int], list[int]]


def lay_out(sizes: Sequence[tuple[int, int]], edges: Iterable[tuple[int, int]]) -> Layout:
    effort = "nslimit=1 nslimit1=1 mclimit=0.1 splines=line" if len(sizes) > LARGE else ""
    lines = [
        f"digraph {{ graph [ranksep=0.3 nodesep=0.3 {effort}]",
        'node [shape=box fixedsize=true label=""]; edge [arrowhead=none]',
        *(f"{k} [width={w / POINTS} height={h / POINTS}]" for k, (w, h) in enumerate(sizes)),
        *(f"{source} -> {target}" for source, target in edges),
        "}",
    ]
    graph = pygraphviz.AGraph(string="\n".join(lines))
    plain = graph.draw(format="plain", prog="dot").decode().replace("\\\n", "")
    rows = [line.split() for line in plain.splitlines()]
    width, height = map(float, rows[0][2:4])

    def point(x: str, y: str) -> tuple[int, int]:
        return round(float(x) * POINTS), round((height - float(y)) * POINTS)

    centres = {int(row[1]): point(row[2], row[3]) for row in rows if row[0] == "node"}
    curves = {
        (int(row[1]), int(row[2])): [
            value for k in range(int(row[3])) for value in point(row[4 + 2 * k], row[5 + 2 * k])
        ]
        for row in rows
        if row[0] == "edge"
    }
    ordered = [centres[index] for index in range(len(sizes))]
    return Layout(round(width * POINTS), round(height * POINTS), ordered, curves)
