from graphfold.ir.arrays import Ints
from graphfold.partitioner._network import Network

def greedy_moves(network: Network, parts: Ints, limits: Ints, seed: int, reach: int) -> None: ...
