"""What nodes and boxes cost, as the attributes that Model Explorer shows beside them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from graphfold.ir.arrays import Ints, intern
from graphfold.ir.measured import Measured
from graphfold.text import abbreviated, counted, percent


def of_node(measured: Measured, node: int) -> dict[str, str]:
    """Plain numbers, which Model Explorer's search can compare."""
    figures = {"parameters": measured.parameters[node], "multiply-adds": measured.macs[node]}
    texts = {name: str(amount) for name, amount in figures.items() if amount}
    return texts | ({"multiply-adds": "unknown"} if measured.is_unknown[node] else {})


def of_boxes(measured: Measured, scopes: Sequence[str]) -> dict[str, dict[str, str]]:
    """By namespace. The empty one is the whole graph."""
    columns = [measured.parameters, measured.weight_bytes, measured.macs, measured.is_unknown]
    numbers, distinct = intern(scopes)
    direct = np.zeros((len(distinct), len(columns) + 1), dtype=np.int64)
    np.add.at(direct, numbers, np.stack([*columns, np.ones_like(measured.macs)], axis=1))
    sums: defaultdict[str, Ints] = defaultdict(lambda: np.zeros(len(columns) + 1, dtype=np.int64))
    sums[""][:2] = measured.unread
    for scope, row in zip(distinct, direct, strict=True):
        steps = scope.split("/") if scope else []
        for depth in range(len(steps) + 1):
            sums["/".join(steps[:depth])] += row
    whole = sums[""].tolist()
    return {scope: _texts(row.tolist(), whole) for scope, row in sums.items()}


def _texts(row: list[int], whole: list[int]) -> dict[str, str]:
    *amounts, unknown, nodes = row
    units = {"parameters": "", "weights": "B", "multiply-adds": ""}
    texts = {"operators": f"{nodes:,}"} | {
        name: f"{abbreviated(amount, unit)} ({percent(amount / total)})"
        for (name, unit), amount, total in zip(units.items(), amounts, whole, strict=False)
        if amount
    }
    return texts | ({"not counted": counted(unknown, "operator")} if unknown else {})
