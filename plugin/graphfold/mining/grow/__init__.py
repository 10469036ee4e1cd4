"""The core-growth miner: repeats grow from single nodes, in all their instances at once."""

from collections.abc import Mapping

from graphfold.hookspecs import hookimpl
from graphfold.ir.wiring import Miner
from graphfold.mining.grow.nesting import mine


@hookimpl
def graphfold_miners() -> Mapping[str, Miner]:
    return {"grow": mine}
