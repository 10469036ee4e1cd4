"""The options of a fold. Free of heavy imports, as the command line reads its defaults."""

from dataclasses import dataclass

SCOPE_MODES = ("auto", "keep", "rebuild")
MATCH_MODES = ("structure", "attributes", "shapes")
CONVERSIONS = ("functions", "scopes", "mindinsight")
SEARCHES = ("simple", "advanced", "global", "fm")
SCHEMES = ("multilevel", "single")
SMALLEST = {"min_nodes": 1, "max_nodes": 1, "min_instances": 2, "page_size": 2}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What counts as a block. Each field is the command-line flag of the same name."""

    scopes: str = "auto"
    match: str = "structure"
    min_nodes: int = 4
    max_nodes: int | None = None
    min_instances: int = 2
    page_size: int = 50
    miner: str = "pairs"

    def __post_init__(self) -> None:
        for name, choices in (("scopes", SCOPE_MODES), ("match", MATCH_MODES)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}")
        for name, smallest in SMALLEST.items():
            value = getattr(self, name)
            if value is not None and value < smallest:
                raise ValueError(f"{name} must be at least {smallest}")
        if self.max_nodes is not None and self.max_nodes < self.min_nodes:
            raise ValueError("max_nodes must be at least min_nodes")

    def allows(self, nodes: int, instances: int) -> bool:
        """Whether a repeat of this size and count may be a pattern."""
        within = self.min_nodes <= nodes <= (self.max_nodes or nodes)
        return within and instances >= self.min_instances
