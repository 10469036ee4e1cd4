"""Each pattern with its variants."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from graphfold.analysis.similar.alignment import Aligner
from graphfold.analysis.similar.differences import Difference
from graphfold.analysis.similar.neighbourhood import Neighbourhood
from graphfold.analysis.similar.outliers import MIN_SIBLINGS, Oddity, find_oddities
from graphfold.ir.arrays import Bools, Ints, ints
from graphfold.tree.boxes import BoxTable
from graphfold.tree.fold import Fold

MIN_SIZE = 5  # nodes; anything is one edit away from something smaller
ALIKE = 0.75  # the least ratio of sizes at which one pattern may be a variant of another


@dataclass
class Variant:
    """`near` is where to look: the changed nodes, or those next to what is missing."""

    nodes: list[int]
    changed: list[int]
    missing: list[str]
    near: list[int]
    description: str
    place: int = 0
    title: str = ""


@dataclass
class Family:
    """`size` counts the instances and the variants that are none."""

    pattern: BoxTable
    variants: list[Variant]
    size: int


def find_families(fold: Fold) -> list[Family]:
    """Largest pattern first, so that a difference is told once, of the block that people know."""
    if not fold.patterns:
        return []
    around, rank = Neighbourhood(fold.graph), fold.graph.flow.rank
    aligned = _align_all(fold, around)
    in_variant = np.zeros(len(fold.graph), dtype=np.bool_)
    compared = in_variant.copy()
    families = []
    for pattern in fold.patterns:
        rows: list[list[int]] = pattern.instances.tolist()
        template = pattern.instances[pattern.count // 2].tolist()
        exact = (found.image for found in aligned[pattern] if not found.cost)
        rows += [
            [image[node] for node in template] for image in exact if len(image) == len(template)
        ]
        variants = [_from_difference(around, found) for found in aligned[pattern] if found.cost]
        in_variant[[node for variant in variants for node in variant.nodes]] = True
        members = _in_order(rank, [*rows, *(variant.nodes for variant in variants)])
        rows = _in_order(
            rank, (row for row in rows if not (compared[row[0]] or in_variant[row[0]]))
        )
        if len(rows) >= MIN_SIBLINGS:
            variants += _from_oddities(rows, find_oddities(around, rows))
            compared[rows] = True
        place_of = {node: place for place, nodes in enumerate(members, 1) for node in nodes}
        for variant in variants:
            variant.place = Counter(map(place_of.get, variant.nodes)).most_common(1)[0][0] or 0
            variant.title = f"{pattern.name} {variant.place} of {len(members)}"
        if variants:
            families.append(Family(pattern, sorted(variants, key=lambda v: v.place), len(members)))
    return families


def _in_order(rank: Ints, rows: Iterable[list[int]]) -> list[list[int]]:
    return sorted(rows, key=lambda row: rank[row].max())


def _template(pattern: BoxTable, around: Neighbourhood) -> Ints:
    """An instance from the middle, without the stray nodes of a scope, which no edge leads to."""
    nodes = pattern.instances[pattern.count // 2]
    return ints([node for node in nodes.tolist() if around.links(node)])


def _align_all(fold: Fold, around: Neighbourhood) -> dict[BoxTable, list[Difference]]:
    """Where alignments overlap, the one that differs least for its size stands."""
    proposed = [
        (found, pattern)
        for pattern in fold.patterns
        if pattern.size >= MIN_SIZE
        and len(template := _template(pattern, around)) >= MIN_SIZE
        and (free := _free_nodes(fold, pattern)).sum() >= ALIKE * pattern.size
        for found in Aligner(around, template, free).variants()
    ]
    aligned: dict[BoxTable, list[Difference]] = {pattern: [] for pattern in fold.patterns}
    taken = np.zeros(len(fold.graph), dtype=np.bool_)
    for found, pattern in sorted(proposed, key=lambda pair: (pair[0].cost or 1) / pair[1].size):
        if not taken[nodes := [*found.image.values(), *found.inserted]].any():
            taken[nodes] = True
            aligned[pattern].append(found)
    return aligned


def _free_nodes(fold: Fold, pattern: BoxTable) -> Bools:
    """The nodes that are not better explained by another pattern."""
    own = np.zeros(len(fold.graph), dtype=np.bool_)
    own[pattern.instances] = True
    free, is_earlier = ~own, True
    for other in fold.patterns:
        is_earlier &= other is not pattern
        is_open = free if other.size < pattern.size else ~own
        apart = other.instances[is_open[other.instances[:, 0]]]
        if ALIKE * other.size > pattern.size:
            # Two somewhat larger instances may be an accident of the very edit that is sought.
            if other.count > 2 or other.size > 2.5 * pattern.size:
                free[other.instances] = False
        elif other.size >= ALIKE * pattern.size:  # of two alike, the rarer is the variant
            free[apart] = len(apart) + is_earlier <= pattern.count
    for stack, held in fold.stacks.items():  # a long run of smaller blocks is no variant either
        size = fold.nesting.table(held[0]).size
        if size < ALIKE * pattern.size and size * len(held) > 2 * pattern.size:
            free[fold.nesting.nodes(stack)] = False
    return free & ~own


def _from_difference(around: Neighbourhood, found: Difference) -> Variant:
    name = around.operators
    phrases = [f"{name[n]} where the others have {name[m]}" for n, m in found.swapped.items()]
    missing = [name[node] for node in found.missing]
    if found.inserted:
        phrases.append(f"an extra {_tally([name[node] for node in sorted(found.inserted)])}")
    if missing:
        phrases.append(f"no {_tally(missing)}")
    for node, port in found.rewired.items():
        source = around.inputs(node).get(port)
        origin = name[source[0]] if source else "outside"
        phrases.append(f"input {port} of {name[node]} comes from elsewhere ({origin})")
    changed = sorted({*found.swapped, *found.inserted, *found.rewired})
    nodes = sorted({*found.image.values(), *found.inserted})
    beside = {other for node in found.missing for _, other in around.links(node)}
    near = changed or sorted(found.image[node] for node in beside if node in found.image)
    return Variant(nodes, changed, missing, near or nodes[:1], "; ".join(phrases))


def _tally(operators: Sequence[str]) -> str:
    return ", ".join(f"{name}{f' ×{n}' if n > 1 else ''}" for name, n in Counter(operators).items())


def _from_oddities(rows: Sequence[Sequence[int]], oddities: Sequence[Oddity]) -> list[Variant]:
    variants = []
    for row in sorted({oddity.row for oddity in oddities}):
        own = [oddity for oddity in oddities if oddity.row == row]
        changed = sorted({oddity.node for oddity in own})
        description = "; ".join(dict.fromkeys(oddity.description for oddity in own))
        variants.append(Variant(sorted({*rows[row], *changed}), changed, [], changed, description))
    return variants
