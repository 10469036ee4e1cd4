"""The options of a detection. Free of heavy imports, as the command line reads its defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from graphfold.errors import OptionError
from graphfold.options import check_max_nodes, check_smallest

# What graphfold's own commands call two of the older tool's options.
ALIASES = {"workers": "worker", "min_instances": "min_instance"}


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
        check_smallest(self, {"min_instance": 2, "min_nodes": 1, "penalty": 0, "skipped_level": 0})
        check_max_nodes(self.max_nodes, self.min_nodes)
        if self.worker < 1 and self.worker != -1:
            raise OptionError("worker", "must be at least 1, or -1 for all cores")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        return cls(**{ALIASES.get(name, name): value for name, value in options.items()})
