from graphfold.ir.arrays import Ints
from graphfold.partitioner._network import Network

def fm_moves(
    network: Network, parts: Ints, limits: Ints, seed: int, directed: bool = True
) -> None: ...
