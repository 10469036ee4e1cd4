"""Some nodes of a model, as a model of their own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from graphfold.ir.graph import Tensor


class Piece(Protocol):
    inputs: Sequence[Tensor]
    """What it must be fed."""
    outputs: Sequence[Tensor]
    results: Sequence[str]
    """Those of its outputs that are the whole model's."""
    size: int
    """Its nodes, the copied helpers included."""
    suffix: str
    """How the name of its file should end."""

    def files(self, path: Path) -> list[Path]:
        """What `save` would write."""

    def save(self, path: Path) -> list[Path]:
        """Write it, unless that would replace a file of the whole model."""


class Cutter(Protocol):
    """Cuts up the served graph. Values keep their names."""

    def box(self, nodes: Sequence[int]) -> Piece:
        """These nodes, with the constants that they need."""

    def chain(self, stages: Sequence[Sequence[int]]) -> Sequence[Piece]:
        """Every node is in one stage. Run in turn, the pieces give all the model's outputs."""
