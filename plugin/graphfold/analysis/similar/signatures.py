"""A signature of each node's neighbourhood, by message passing. Signatures only propose."""

import numpy as np
import numpy.typing as npt

from graphfold.analysis.similar.engine import Engine, Layer
from graphfold.ir.arrays import Ints, ints
from graphfold.ir.graph import Graph

RADIUS = 3  # edges; from further away, one edit would spoil most signatures of a block
# Small enough that sums of products stay exact in floating point, whatever their order.
PRIME = 1_048_573
PORT_WEIGHTS = 251  # distinct weights of edges, kept small for the same reason

Floats = npt.NDArray[np.float64]


def _absorb(own: Floats, gathered: Floats) -> Floats:
    """A hash of two numbers for each node. Its factors are arbitrary."""
    mixed = (own * 31 + gathered) % PRIME
    return (mixed * mixed + 7 * mixed[:, ::-1]) % PRIME


def signatures(graph: Graph) -> Ints:
    """One column for each radius upstream, then downstream, so that one edit spoils few of them."""
    operator, operators = graph.operator_table
    of_operator = np.random.default_rng(0).integers(1, PRIME, (len(operators), 2))
    start = of_operator[operator].astype(float)
    edges, columns = graph.edges, []
    weights = (edges.ports % PORT_WEIGHTS + 2).astype(float)
    for ends in ((edges.sources, edges.targets), (edges.targets, edges.sources)):
        engine, features = Engine(len(graph), *ends, weights), start
        for _ in range(RADIUS):
            features = engine.run(Layer(_absorb), features)
            columns.append(ints(features[:, 0] * PRIME + features[:, 1]))
    return np.stack(columns, axis=1)
