"""The core-growth miner: repeats grow from single nodes, in all their instances at once."""

from collections.abc import Mapping, Sequence

from graphfold.hookspecs import hookimpl
from graphfold.ir.arrays import Ints
from graphfold.ir.wiring import Miner, Wiring
from graphfold.options import Options


def mine(wiring: Wiring, options: Options) -> Sequence[Ints]:
    from graphfold.mining.grow import nesting  # every command loads this plugin, and few use it

    return nesting.mine(wiring, options)


@hookimpl
def graphfold_miners() -> Mapping[str, Miner]:
    return {"grow": mine}
