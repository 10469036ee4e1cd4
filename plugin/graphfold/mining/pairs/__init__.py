"""The default miner: pair contraction, then a better cut for each repeat, then again."""

from __future__ import annotations

from collections.abc import Mapping

from graphfold.hookspecs import hookimpl
from graphfold.ir.arrays import Ints
from graphfold.ir.wiring import Miner, Wiring
from graphfold.mining.pairs.boundaries import recut_repeats
from graphfold.mining.pairs.grammar import find_patterns
from graphfold.options import Options
from graphfold.tree.boxes import BoxTable, Kind, Nesting
from graphfold.tree.pages import Pages

MAX_RECUTS = 4  # each mines the graph anew


def mine(wiring: Wiring, options: Options) -> list[Ints]:
    """Contraction finds a repeat's period, but may cut it anywhere. So the repeats whose cut can
    be bettered are fixed as boxes, and what lies inside and between those is mined anew.
    """
    found = find_patterns(wiring, options)
    recut = recut_repeats(wiring, found)
    fixed: list[Ints] = []
    for _ in range(MAX_RECUTS):
        if not recut:
            break
        fixed += recut
        pages = Pages(
            wiring, Nesting(len(wiring), [BoxTable(Kind.PATTERN, rows) for rows in fixed])
        )
        on_pages = find_patterns(pages.wiring, options)
        found = [pages.expand(rows) for rows in on_pages]
        recut = [pages.expand(rows) for rows in recut_repeats(pages.wiring, on_pages)]
    return fixed + found


@hookimpl
def graphfold_miners() -> Mapping[str, Miner]:
    return {"pairs": mine}
