"""The options of a detection. Free of heavy imports, as the command line reads its defaults."""

from dataclasses import dataclass

SMALLEST = {"min_instance": 2, "min_nodes": 1, "max_nodes": 1, "penalty": 0, "skipped_level": 0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the long flag of the same name."""

    verbose: bool = False
    safe_mode: bool = False
    worker: int = -1
    min_instance: int = 2
    min_nodes: int = 4
    max_nodes: int = 36
    penalty: int = 2
    skipped_level: int = 3
    check_result: bool = False
    disable_scope_boundary: bool = False
    detailed_isomorphic_check: bool = False

    def __post_init__(self) -> None:
        for name, smallest in SMALLEST.items():
            if getattr(self, name) < smallest:
                raise ValueError(f"{name} must be at least {smallest}")
        if self.max_nodes < self.min_nodes:
            raise ValueError("max_nodes must be at least min_nodes")
        if self.worker < 1 and self.worker != -1:
            raise ValueError("worker must be at least 1, or -1 for all cores")
