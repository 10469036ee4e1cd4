"""From the binary rules of pair contraction to the patterns that are worth a box."""

from dataclasses import dataclass

import numpy as np

from graphfold.ir.arrays import Ints, offsets, sorting
from graphfold.ir.wiring import HEAVY, ORDERS, Wiring
from graphfold.mining.pairs._contract import Contraction
from graphfold.options import Options

# The items that a box must save the reader, net of its own page.
MIN_GAIN = 1
MIN_GAIN_IF_SMALL, SMALL = 2, 8  # with fewer operators than this
MIN_GAIN_IF_WRAPPER, WRAPPED = 3, 0.7  # with one inner box that holds this share of them


@dataclass
class Rule:
    """Two labels that were contracted into one. `parts` are the rules among them."""

    parts: list[int]
    is_run: bool
    count: int
    nodes: int = 0
    operators: int = 0
    uses: int = 0
    """How often it shows on the pages, each pattern's page counted once."""
    stacked: bool = False
    boxed: bool = False


def find_patterns(wiring: Wiring, options: Options) -> list[Ints]:
    edges = sorting(wiring.sources, wiring.targets, wiring.kinds)
    contraction = Contraction(
        wiring.labels,
        wiring.sizes,
        wiring.roles & HEAVY,
        (wiring.roles & ORDERS) * (wiring.sizes == 1),
        wiring.flow.rank,
        wiring.sources[edges],
        wiring.targets[edges],
        wiring.kinds[edges],
        options.min_nodes,
        options.max_nodes or int(wiring.sizes.sum()),
    )
    while contraction.advance():
        pass
    first_rule, table, merges, chain = contraction.result()

    label_sizes = np.zeros(first_rule, dtype=np.int64)
    label_sizes[wiring.labels] = wiring.sizes
    counts = np.bincount(merges[:, 0], minlength=len(table))
    rules = _read_rules(table, counts, label_sizes)
    _box_what_is_shared(rules, options)
    _unbox_what_saves_little(rules)

    # The nodes of whatever was contracted lie side by side in the chain.
    place, bounds = np.empty_like(chain), offsets(counts)
    place[chain] = np.arange(len(chain))
    return [
        chain[place[merges[bounds[index] : bounds[index + 1], 1], None] + np.arange(rule.nodes)]
        for index, rule in enumerate(rules)
        if rule.boxed
    ]


def _read_rules(table: Ints, counts: Ints, label_sizes: Ints) -> list[Rule]:
    first_rule = len(label_sizes)
    nodes, operators = [1] * first_rule, label_sizes.tolist()
    rules = []
    for (left, right, is_run), count in zip(table.tolist(), counts.tolist(), strict=True):
        nodes.append(nodes[left] + nodes[right])
        operators.append(operators[left] + operators[right])
        parts = [label - first_rule for label in (left, right) if label >= first_rule]
        rules.append(Rule(parts, bool(is_run), count, nodes[-1], operators[-1], uses=count))
    return rules


def _box_what_is_shared(rules: list[Rule], options: Options) -> None:
    """A rule that shows only once reads best in place."""
    for rule in reversed(rules):
        shared = rule.stacked or rule.uses > 1
        rule.boxed = shared and not rule.is_run and rule.operators >= options.min_nodes
        for part in rule.parts:
            rules[part].uses += (1 if rule.boxed else rule.uses) - rule.count
            rules[part].stacked |= rule.is_run


def _unbox_what_saves_little(rules: list[Rule]) -> None:
    """Each level of nesting costs a click, so a box that hides little must save more."""
    shown: list[int] = []  # the items that each rule puts on a page
    largest: list[int] = []  # the operators in the largest box among those
    for rule in rules:
        items = 2 + sum(shown[part] - 1 for part in rule.parts)
        inner = max((largest[part] for part in rule.parts), default=0)
        # Two stages that happen to be equally long are no block of their own.
        run = max((rules[part].operators for part in rule.parts if rules[part].is_run), default=0)
        is_stage = rule.uses < 3 and 2 * run > rule.operators
        needed = MIN_GAIN_IF_SMALL if rule.operators < SMALL else MIN_GAIN
        if is_stage or inner >= WRAPPED * rule.operators:
            needed = MIN_GAIN_IF_WRAPPER
        if not rule.stacked and rule.uses * (items - 1) - items < needed:
            rule.boxed = False
        shown.append(1 if rule.boxed or rule.is_run else items)
        largest.append(rule.operators if rule.boxed else inner)
