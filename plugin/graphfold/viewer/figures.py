"""What each node and each box costs, under the names that the scripts use."""

from typing import Any

import numpy.typing as npt

from graphfold.analysis.cost.sums import Sums
from graphfold.tree.fold import Fold


def node_figures(sums: Sums) -> dict[str, npt.NDArray[Any]]:
    """Only the figures of which the model has any."""
    costs = sums.costs
    figures: dict[str, npt.NDArray[Any]] = {
        "parameters": costs.parameters,
        "weight_bytes": costs.weight_bytes,
        "macs": costs.macs,
    }
    if sums.timing:
        figures["seconds"] = sums.timing.seconds
    return {name: amounts for name, amounts in figures.items() if getattr(sums.total, name)}


def box_figures(fold: Fold, sums: Sums) -> dict[str, list[float]]:
    """Each figure for each box, and last for the whole model."""
    return {
        name: [
            *(
                own
                for t in fold.nesting.tables
                for own in amounts[t.instances].sum(axis=1).tolist()
            ),
            getattr(sums.total, name),
        ]
        for name, amounts in node_figures(sums).items()
    }
