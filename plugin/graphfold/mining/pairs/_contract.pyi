from graphfold.ir.arrays import Ints

class Contraction:
    def __init__(
        self,
        labels: Ints,
        sizes: Ints,
        heavy: Ints,
        orders: Ints,
        rank: Ints,
        sources: Ints,
        targets: Ints,
        kinds: Ints,
        min_nodes: int,
        max_nodes: int,
    ) -> None: ...
    def advance(self) -> bool: ...
    def result(self) -> tuple[int, Ints, Ints, Ints]: ...
