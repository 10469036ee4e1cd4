"""Layered drawings from Graphviz. It sees sizes and numbers only, never a name."""

import subprocess
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pygraphviz

from graphfold.errors import GraphfoldError

POINTS = 72  # in an inch
LARGE = 150  # items; beyond this, a quick layout beats a good one
BRIEF = 4000  # slots; Graphviz fills this many in a fraction of a second
_CHILD = """
import sys
sys.path[:] = sys.argv[1:]
import signal
signal.signal(signal.SIGINT, signal.SIG_DFL)
import pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.read())
sys.stdout.buffer.write(graph.draw(format="plain", prog="dot"))
"""


@dataclass(frozen=True)
class Layout:
    """In pixels from the top left. `curves` maps an edge to the points of its Bézier path."""

    width: int
    height: int
    centres: list[tuple[int, int]]
    curves: dict[tuple[int, int], list[int]]


def lay_out(sizes: Sequence[tuple[int, int]], edges: Collection[tuple[int, int]]) -> Layout:
    effort = "nslimit=1 nslimit1=1 mclimit=0.1 splines=line" if len(sizes) > LARGE else ""
    lines = [
        f"digraph {{ graph [ranksep=0.3 nodesep=0.3 {effort}]",
        'node [shape=box fixedsize=true label=""]; edge [arrowhead=none]',
        *(f"{k} [width={w / POINTS} height={h / POINTS}]" for k, (w, h) in enumerate(sizes)),
        *(f"{source} -> {target}" for source, target in edges),
        "}",
    ]
    draw = _draw if len(sizes) + _most_bends(edges) <= BRIEF else _draw_in_child
    plain = draw("\n".join(lines)).decode().replace("\\\n", "")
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


def _most_bends(edges: Collection[tuple[int, int]]) -> int:
    """Graphviz gives an edge a slot in each row that it passes. A tree's edges pass none."""
    joined = len({item for edge in edges for item in edge})
    return max(0, len(edges) - joined + 1) * joined


def _draw(text: str) -> bytes:
    plain: bytes = pygraphviz.AGraph(string=text).draw(format="plain", prog="dot")
    return plain


def _draw_in_child(text: str) -> bytes:
    """Python sees no Ctrl-C while Graphviz runs, but `run` kills a child as soon as it comes."""
    command = [sys.executable, "-c", _CHILD, *sys.path]
    done = subprocess.run(command, input=text.encode(), capture_output=True, check=False)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = said or f"exit status {done.returncode}"
        raise GraphfoldError(f"Graphviz could not lay out a page ({cause}); lower --page-size")
    return done.stdout
