"""Reading the difference off an alignment, on the graph itself."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from graphfold.analysis.similar.neighbourhood import Neighbourhood

MAX_INSERTED = 12  # nodes on one edge
# An inserted or rewired node costs 1. Of two readings, that which matches more nodes is better.
SWAP_COST, MISSING_COST = 0.9, 1.1


@dataclass
class Difference:
    """`image` maps the nodes of an exact instance, the template, to those of the variant."""

    image: Mapping[int, int]
    missing: list[int] = field(default_factory=list)
    """Nodes of the template."""
    swapped: dict[int, int] = field(default_factory=dict)
    """From the variant's node to the template's."""
    inserted: set[int] = field(default_factory=set)
    rewired: dict[int, int] = field(default_factory=dict)
    """From the variant's node to its port."""

    @property
    def cost(self) -> float:
        changed = len(self.inserted) + len(self.rewired) + SWAP_COST * len(self.swapped)
        return changed + MISSING_COST * len(self.missing)


def find_difference(
    around: Neighbourhood,
    template: Collection[int],
    image: Mapping[int, int],
    is_free: Callable[[int], bool],
) -> Difference:
    found = Difference(image, [node for node in template if node not in image])
    variant = set(image.values())
    # For each node that the template reads from outside: the variant's source, reader and port.
    outside: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)

    def is_spare(node: int) -> bool:
        return is_free(node) and node not in variant

    for model, node in image.items():
        if around.operators[model] != around.operators[node]:
            found.swapped[node] = model
        expected, actual = around.inputs(model), around.inputs(node)
        for port in expected.keys() | actual.keys():
            wanted, output = expected.get(port, (-1, 0))
            source, actual_output = actual.get(port, (-1, 0))
            if wanted in image:
                if (source, actual_output) == (image[wanted], output):
                    continue
                if detour := _detour(around, source, image[wanted], is_spare):
                    found.inserted |= detour
                    continue
            elif source not in variant or source in _bypasses(around, template, image, wanted):
                if wanted >= 0 and wanted not in template:
                    outside[wanted].append((source, node, port))
                continue
            found.rewired[node] = port
    for reads in outside.values():  # what the template reads twice, a variant must too
        votes = Counter(source for source, _, _ in reads)
        usual = max(votes, key=lambda source: (votes[source], not is_spare(source)))
        for source, node, port in (read for read in reads if read[0] != usual):
            if detour := _detour(around, source, usual, is_spare):
                found.inserted |= detour
            else:
                found.rewired[node] = port
    return found


def _detour(
    around: Neighbourhood, end: int, start: int, is_spare: Callable[[int], bool]
) -> set[int]:
    """The spare nodes through which `start` reaches `end`, with what only feeds them."""
    nodes = [end] if end >= 0 and is_spare(end) else []
    arrives = False
    for node in nodes:  # grows as it goes
        for source, _ in around.inputs(node).values():
            arrives |= source == start
            if source != start and is_spare(source) and source not in nodes:
                nodes.append(source)
        if len(nodes) > MAX_INSERTED:
            return set()
    return set(nodes) if arrives else set()


def _bypasses(
    around: Neighbourhood, template: Collection[int], image: Mapping[int, int], missing: int
) -> set[int]:
    """What a reader of a missing node may read in its place."""
    gone, sources = [missing] if missing in template else [], set()
    for node in gone:  # grows as it goes
        for source, _ in around.inputs(node).values():
            if source in image:
                sources.add(image[source])
            elif source in template and source not in gone and len(gone) < MAX_INSERTED:
                gone.append(source)
    return sources
