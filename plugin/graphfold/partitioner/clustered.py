"""Partitioning so that given clusters of nodes stay whole, as far as the balance allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphfold.ir.arrays import Ints, renumber
from graphfold.ir.traverse import Digraph
from graphfold.partitioner._network import Network
from graphfold.partitioner.settings import Settings
from graphfold.partitioner.solver import solve, weight_limit


def solve_clustered(
    network: Network, flow: Digraph, levels: Sequence[Sequence[Ints]], k: int, settings: Settings
) -> Ints:
    """Each level lists disjoint clusters. The first level that can be balanced stays whole."""
    weights = network.node_weights()
    limit = weight_limit(int(weights.sum()), k, settings.imbalance)
    for clusters in filter(None, levels):
        groups = np.arange(network.size)  # for each node; one in no cluster is alone
        for nodes in clusters:
            groups[nodes] = nodes.min()
        groups = renumber(groups)
        loads = np.bincount(groups, weights)
        if len(loads) < k or loads.max() > limit or not _is_acyclic(flow, groups):
            continue
        coarse = network.contract(groups)
        parts = solve(coarse, k, replace(settings, seconds=None))
        if np.bincount(parts, loads).max() <= limit:
            parts = (solve(coarse, k, settings) if settings.seconds else parts)[groups]
            break
    else:
        parts = solve(network, k, settings)
    for nodes in levels[0] if levels else ():
        _reunite(nodes, parts, flow, weights, limit)
    return parts


def _is_acyclic(flow: Digraph, groups: Ints) -> bool:
    sources, targets = groups[flow.sources], groups[flow.targets]
    between = sources != targets
    return Digraph(int(groups.max()) + 1, sources[between], targets[between]).is_acyclic


def _reunite(nodes: Ints, parts: Ints, flow: Digraph, weights: Ints, limit: int) -> None:
    """That one border must cross a cluster does not mean that all must."""
    old = parts[nodes]
    touched, counts = np.unique(old, return_counts=True)
    if len(touched) < 2:
        return
    k = int(parts.max()) + 1
    for part in touched[np.argsort(-counts, kind="stable")]:
        parts[nodes] = part
        is_ordered = (parts[flow.sources] <= parts[flow.targets]).all()
        is_filled = np.bincount(parts, minlength=k).all()
        if is_ordered and is_filled and np.bincount(parts, weights).max() <= limit:
            return
    parts[nodes] = old
