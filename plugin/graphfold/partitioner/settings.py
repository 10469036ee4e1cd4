"""The options of a partition. Free of heavy imports, as the command line reads its defaults."""

from dataclasses import dataclass

SEARCHES = ("simple", "advanced", "global", "fm")
SCHEMES = ("multilevel", "single")


@dataclass(frozen=True, kw_only=True)
class Settings:
    imbalance: float = 0.03
    search: str = "fm"
    scheme: str = "multilevel"
    seconds: float | None = None
    workers: int | None = None
    seed: int = 0
