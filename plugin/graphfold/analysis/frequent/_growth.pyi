from collections.abc import Sequence

from graphfold.analysis.frequent.database import Database

class Growth:
    def __init__(
        self, database: Database, min_support: int, max_nodes: int, closed: bool, described: bool
    ) -> None: ...
    def explore(
        self, codes: Sequence[tuple[int, ...]], budget: int
    ) -> tuple[int, list[int], list[tuple[tuple[int, ...], int]]]: ...
