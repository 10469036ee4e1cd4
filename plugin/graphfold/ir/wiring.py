"""The bare structure that miners see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from graphfold.ir.arrays import Bools, Ints
from graphfold.ir.traverse import Digraph
from graphfold.options import Options

# Bits of `Wiring.roles`.
HEAVY = 1  # a convolution or a matrix product: what an author builds a block around
ATTENDS = 2  # a softmax, or a fused attention operator
ORDERS = 4  # an operator that only sequences side effects


@dataclass(frozen=True, eq=False)
class Wiring:
    """A labelled multigraph whose nodes are operators, or boxes of operators.

    Two nodes match if their `labels` are equal, and two edges if their `kinds` are. `sizes`
    counts the operators that each node stands for. What a miner is given has no cycle.
    """

    labels: Ints
    sizes: Ints
    roles: Ints
    sources: Ints
    targets: Ints
    kinds: Ints
    feedback: Bools

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def flow(self) -> Digraph:
        forward = ~self.feedback
        return Digraph(len(self), self.sources[forward], self.targets[forward])

    def with_edges(self, chosen: Bools | Ints) -> Wiring:
        return replace(
            self,
            sources=self.sources[chosen],
            targets=self.targets[chosen],
            kinds=self.kinds[chosen],
            feedback=self.feedback[chosen],
        )


Miner: TypeAlias = Callable[[Wiring, Options], Sequence[Ints]]
