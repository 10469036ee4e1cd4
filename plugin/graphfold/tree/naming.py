"""Names that a person recognises: the author's where they agree, else from the operators."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from functools import cache, cached_property
from itertools import count

import numpy as np

from graphfold.ir.arrays import Ints, groups, intern
from graphfold.ir.graph import Graph
from graphfold.ir.vocabulary import roles_of
from graphfold.ir.wiring import HEAVY
from graphfold.text import shortened
from graphfold.tree.boxes import BoxTable, Kind
from graphfold.tree.fold import Fold
from graphfold.tree.idioms import Idioms

AGREEMENT = 0.8  # the share of nodes, or of scopes, that must agree on a name
SIMILAR_SIZE = 0.7  # of an instance to the module that it is named after
MAX_WEIGHT_SAMPLE = 50_000  # nodes
MAX_NAME = 40
CONTAINERS = frozenset({"Sequential", "SequentialCell", "CellList", "ModuleList", "sequential"})

Path = tuple[str, ...]


def name_blocks(fold: Fold) -> None:
    """Give each pattern a name of its own, and name stacks and sections for their contents."""
    sections = [table for table in fold.nesting.tables if table.kind is Kind.SECTION]
    if not fold.patterns and not sections:
        return
    authors, idioms = _Authors(fold.graph), Idioms(fold)
    named: dict[str, BoxTable] = {}
    for table in sorted(fold.patterns, key=lambda table: -table.instances.size):
        given = _agreed_name(table.paths) if table.paths else authors.name(table)
        name = idioms.in_phase(table, shortened(given, MAX_NAME) or idioms.name(table))
        if name in named:
            extra = idioms.extra(table, named[name])
            wishes = (f"{name}-v{number}" for number in count(2))
            distinct = f"{name}+{extra}"
            name = distinct if extra and distinct not in named else _first_free(wishes, named)
        table.name, named[name] = name, table
    for box, instances in fold.stacks.items():
        fold.nesting.table(box).name = f"{fold.nesting.table(instances[0]).name}×{len(instances)}"
    if sections:
        _name_sections(fold, idioms)


def _name_sections(fold: Fold, idioms: Idioms) -> None:
    nesting, pages = fold.nesting, fold.pages
    place = {
        box: at for instances in fold.stacks.values() for at, box in enumerate(instances.tolist())
    }
    spans: dict[BoxTable, tuple[int, int]] = {}
    for index, items in reversed(list(groups(pages.page))):  # inner sections first
        if index < 0 or (section := nesting.tables[index]).kind is not Kind.SECTION:
            continue
        inner = [nesting.tables[table] for table in pages.table[items].tolist() if table >= 0]
        if fold.holder[nesting.first_box[index]] in fold.stacks:
            boxes = (pages.items[items] - nesting.size).tolist()
            ends = [end for box in boxes for end in spans.get(nesting.table(box)) or [place[box]]]
            spans[section] = min(ends), max(ends)
            section.name = f"{min(ends)}-{max(ends)}"
            continue
        largest = max(inner, key=lambda table: table.size, default=None)
        if largest and 2 * largest.size >= section.size:
            title = (
                _agreed_name(largest.paths)
                if largest.kind is Kind.SCOPE and largest.paths
                else largest.name
            )
            section.name = f"{title.removesuffix('-etc')}-etc"
        else:
            section.name = f"{idioms.commonest(section)}-etc"


def _first_free(wishes: Iterable[str], taken: Container[str]) -> str:
    return next(wish for wish in wishes if wish not in taken)


def _words(part: str) -> list[str]:
    """A scope's name without its numbering. A class name wins over an attribute's."""
    if ": " in part:  # PyTorch's `layers.0: package.Class`
        part = part.rpartition(": ")[2].rpartition(".")[2]
    elif re.fullmatch(r"[^-]+-[A-Z]\w*", part):  # MindSpore's `0-Class`
        part = part.partition("-")[2]
    words = (re.sub(r"\d+$", "", word) for word in re.split(r"[_.]", part))
    return [word for word in words if word]


def _agreed_name(paths: Sequence[Path]) -> str:
    """The words that most of these scopes have in their names."""
    sample = paths[:: len(paths) // 500 + 1]
    names = [next(filter(None, map(_words, reversed(path))), []) for path in sample]
    votes = Counter(word for words in names for word in set(words))
    usual = Counter(map(tuple, names)).most_common(1)[0][0]
    return "_".join(word for word in usual if votes[word] >= AGREEMENT * len(names))


class _Authors:
    """The modules that scopes or weight names speak of, with all copies of one taken together."""

    def __init__(self, graph: Graph) -> None:
        self.path_of, paths = graph.scope_table
        if not any(paths):
            self.path_of, paths = _weight_paths(graph)
        self.paths = paths
        operator, operators = graph.operator_table
        self._is_heavy = np.array([roles_of(name) & HEAVY > 0 for name in operators])[operator]

    @cached_property
    def _index(self) -> tuple[list[list[Path]], dict[Path, float]]:
        """The modules around each path, and the mean number of nodes in a copy of each."""
        sizes = np.bincount(self.path_of, minlength=len(self.paths)).tolist()
        prefixes = cache(_prefixes)
        population: Counter[Path] = Counter()
        copies: defaultdict[Path, set[Path]] = defaultdict(set)
        around: list[list[Path]] = []
        for path, size in zip(self.paths, sizes, strict=True):
            around.append([])
            outer: Path = ()
            for depth, part in enumerate(path):
                for spelled, name in prefixes(part):
                    around[-1].append(module := (*outer, name))
                    population[module] += size
                    copies[module].add((*path[:depth], spelled))
                outer = module
        return around, {module: population[module] / len(copies[module]) for module in copies}

    def name(self, table: BoxTable) -> str:
        """The module that holds most of an instance, and is mostly that instance."""
        usual_size = self._index[1]
        sample = table.instances[:: table.count // 50 + 1]
        held, with_path = self._tally(sample)
        heavy_held, heavy = self._tally(sample[self._is_heavy[sample]])
        fitting = [
            module
            for module, nodes in held.items()
            if nodes >= AGREEMENT * with_path
            and 2 * heavy_held[module] >= heavy
            and SIMILAR_SIZE <= nodes / len(sample) / usual_size[module] <= 1 / SIMILAR_SIZE
            and module[-1] not in CONTAINERS
        ]
        module = max(fitting, key=lambda module: (len(module), len(module[-1])), default=())
        return next((name for name in reversed(module) if name and name not in CONTAINERS), "")

    def _tally(self, nodes: Ints) -> tuple[Counter[Path], int]:
        """How many of the nodes each module holds, and how many lie in any."""
        around = self._index[0]
        held: Counter[Path] = Counter()
        with_path = 0
        for path, count_here in Counter(self.path_of[nodes].ravel().tolist()).items():
            with_path += count_here if around[path] else 0
            held.update(dict.fromkeys(around[path], count_here))
        return held, with_path


def _prefixes(part: str) -> list[tuple[str, str]]:
    """A name's beginnings, as spelled and as named: Keras puts blocks in `conv2_block1_bn`."""
    numbered = [match.end() for match in re.finditer(r"\d(?=_[^-:]*$)", part)]
    beginnings = {"_".join(_words(part[:end])): part[:end] for end in reversed(numbered)}
    beginnings["_".join(_words(part))] = part
    return sorted(
        ((spelled, name) for name, spelled in beginnings.items()), key=lambda p: len(p[0])
    )


def _weight_paths(graph: Graph) -> tuple[Ints, list[Path]]:
    """`layers.0.mlp.weight` puts its reader in the module `layers.0/mlp`."""

    def path(node: int) -> Path:
        names = graph.weights(node)
        return max((tuple(re.split(r"\.(?!\d)", name)[:-1]) for name in names), key=len, default=())

    numbers, paths = intern([(), *map(path, range(min(len(graph), MAX_WEIGHT_SAMPLE)))])
    return np.pad(numbers[1:], (0, len(graph) + 1 - len(numbers))), paths
