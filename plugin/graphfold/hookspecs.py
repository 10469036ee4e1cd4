"""Every hook. A plugin is a module registered under the `graphfold` entry point group."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pluggy

if TYPE_CHECKING:
    from graphfold.api import Folded
    from graphfold.ir.arrays import Ints
    from graphfold.ir.model import Model
    from graphfold.ir.source import Source
    from graphfold.ir.wiring import Wiring
    from graphfold.options import Options

hookspec = pluggy.HookspecMarker("graphfold")
hookimpl = pluggy.HookimplMarker("graphfold")

Miner: TypeAlias = Callable[["Wiring", "Options"], Sequence["Ints"]]


@hookspec(firstresult=True)
def graphfold_read(source: Source) -> Model | None:
    """Return the model in `source`, or None if its content is not in your format.

    Raise `GraphfoldError` if it is in your format but cannot be read.
    """


@hookspec(firstresult=True)
def graphfold_convert(model: Model, report: Mapping[str, Any], target: str) -> Model | None:
    """Return `model` in the form that `convert --to` names, or None to leave it to others.

    If the result has graphs, they are the model's, and the fold is then applied to it.
    """


@hookspec
def graphfold_miners() -> Mapping[str, Miner]:
    """Return miners by the name that `--miner` selects.

    A miner returns one array for each pattern, with a row of nodes for each instance.
    graphfold verifies the result, then stacks, names and writes it.
    """
    return {}


@hookspec
def graphfold_folded(folded: Folded) -> None:
    """Called once a model has been folded, before anything is written."""
