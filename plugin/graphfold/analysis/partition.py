"""Splitting a model into pipeline stages."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfold.errors import GraphfoldError
from graphfold.ir.arrays import Ints, groups, ints
from graphfold.ir.graph import Graph, Tensor
from graphfold.ir.model import Model, Placement
from graphfold.partitioner._network import build
from graphfold.partitioner.settings import Settings
from graphfold.partitioner.solver import solve, weight_limit
from graphfold.text import counted, printable, shortened

FORMAT = 1
MAX_TOTAL = 2**53  # sums of weights stay exact


@dataclass(frozen=True)
class Stages:
    graph: Graph
    parts: Ints
    node_weights: Ints
    edge_weights: Ints
    limit: int

    @cached_property
    def _is_cut(self) -> Ints:
        return ints(self.parts[self.graph.edges.sources] != self.parts[self.graph.edges.targets])

    @property
    def cut(self) -> int:
        return int(self.edge_weights @ self._is_cut)

    def report(self) -> dict[str, Any]:
        return {"format": FORMAT, "parts": self.parts.tolist(), "cut": self.cut}

    def apply(self, model: Model) -> None:
        """Make each stage a scope around the old ones. Bodies stay as they are."""
        scope, paths = self.graph.scope_table
        scopes = [
            "/".join((f"Stage_{part}", *paths[old]))
            for part, old in zip(self.parts.tolist(), scope.tolist(), strict=True)
        ]
        moved = np.setdiff1d(np.arange(len(scopes)), self.graph.pinned).tolist()
        bodies = [Placement(g.scopes or [""] * len(g), [""] * len(g), []) for g in model.graphs[1:]]
        model.apply([Placement(scopes, [""] * len(scopes), moved), *bodies])

    def table(self) -> str:
        graph, total = self.graph, max(1, int(self.node_weights.sum()))
        sent = np.bincount(
            self.parts[graph.edges.sources], self.edge_weights * self._is_cut, self.parts.max() + 1
        )
        rows = [("Stage", "Nodes", "Weight", "Share", "Sends", "Ends with")]
        for part, nodes in groups(self.parts):
            weight = int(self.node_weights[nodes].sum())
            last = printable(graph.label(int(nodes[graph.flow.rank[nodes].argmax()])))
            figures = (f"{len(nodes):,}", f"{weight:,}", f"{weight / total:.1%}")
            ending = shortened(last[::-1], 48)[::-1]
            rows.append((str(part), *figures, f"{int(sent[part]):,}", ending))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
        lines = ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows]
        whole = f"{int(self.edge_weights.sum()):,}"
        return "\n".join(
            [*lines, "", f"Cut {self.cut:,} of {whole}; a stage may weigh {self.limit:,}"]
        )


def find_stages(
    graph: Graph, k: int, node_weight: str, edge_weight: str, settings: Settings
) -> Stages:
    if k > len(graph):
        raise GraphfoldError(f"{counted(len(graph), 'node')} cannot fill {k} stages")
    nodes = _checked(
        _parameter_bytes(graph) if node_weight == "bytes" else graph.node_costs, len(graph)
    )
    edges = _checked(
        _tensor_bytes(graph) if edge_weight == "bytes" else graph.edge_costs, len(graph.edges)
    )
    if not nodes.any():
        raise GraphfoldError("no node has any weight; use --node-weight count")
    limit, heaviest = weight_limit(int(nodes.sum()), k, settings.imbalance), int(nodes.argmax())
    culprit = f"node {graph.label(heaviest)!r} weighs {nodes[heaviest]:,}"
    advice = f"a stage may weigh {limit:,}; raise --imbalance or lower -k"
    if nodes[heaviest] > limit:
        raise GraphfoldError(f"{culprit}, but {advice}")
    network = build(nodes, graph.flow.sources, graph.flow.targets, edges[~graph.edges.feedback])
    parts = solve(network, k, settings)
    if np.bincount(parts, nodes).max() > limit:
        raise GraphfoldError(f"found no balanced split: {culprit}, and {advice}")
    return Stages(graph, parts, nodes, edges, limit)


def _checked(weights: list[int] | None, count: int) -> Ints:
    if weights is not None and sum(weights) >= MAX_TOTAL:
        raise GraphfoldError("the weights are too large to add up")
    return np.ones(count, dtype=np.int64) if weights is None else ints(weights)


def _bytes(tensor: Tensor) -> int:
    bits = re.search(r"\d+", tensor.dtype)
    return -(
        -tensor.elements * (int(bits[0]) if bits else 8 if tensor.dtype == "bool" else 32) // 8
    )


def _parameter_bytes(graph: Graph) -> list[int]:
    """A parameter counts for its first reader. A constant or a variable weighs what it holds."""
    seen: set[str] = set()
    weights = []
    for node, operator in enumerate(graph.operators):
        details = graph.details(node)
        holds = details.outputs if re.match("Const(ant)?$|Variable|VarHandleOp", operator) else ()
        fresh = {tensor.name: tensor for tensor in details.parameters if tensor.name not in seen}
        seen.update(fresh)
        weights.append(sum(map(_bytes, fresh.values() or holds)))
    return weights


def _tensor_bytes(graph: Graph) -> list[int]:
    made = [
        [_bytes(tensor) for tensor in graph.details(node).outputs] for node in range(len(graph))
    ]
    edges = graph.edges
    reads = zip(edges.sources.tolist(), edges.outputs.tolist(), edges.ports.tolist(), strict=True)
    return [
        0 if port < 0 else sum(made[node][output : output + 1]) or 1 for node, output, port in reads
    ]
