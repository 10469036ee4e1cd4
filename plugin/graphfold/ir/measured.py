"""What a converter can be told of a model's cost."""

from dataclasses import dataclass

from graphfold.ir.arrays import Bools, Ints
from graphfold.ir.trace import Trace


@dataclass(frozen=True)
class Measured:
    """One run of the served graph. Each array has an entry for each of its nodes.

    `is_unknown` marks those whose multiply-adds could not be worked out. `unread` has the
    parameters that no node reads, and their bytes.
    """

    trace: Trace
    parameters: Ints
    weight_bytes: Ints
    macs: Ints
    is_unknown: Bools
    unread: tuple[int, int]
