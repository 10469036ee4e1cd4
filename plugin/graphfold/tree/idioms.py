"""Naming a set of operators by what they compute together."""

from collections import Counter

import numpy as np

from graphfold.ir import vocabulary
from graphfold.ir.arrays import Ints, ints
from graphfold.ir.vocabulary import ACTIVATIONS, HEAVY_FAMILIES, NORMS, PLUMBING, family_of
from graphfold.tree.boxes import ROOT, BoxTable, Kind
from graphfold.tree.fold import Fold

MAX_WORDS = 4
MAX_SAMPLE = 2000  # nodes
RESIDUAL = "Residual"  # stands for an Add that joins a shortcut

# What a group of operators with nothing heavy in it spells out. The first that fits names it.
_COMPOSITES = {
    "Rotary": {"Neg", "Concat", "Slice", "Mul"},
    "BatchNorm": {"Mean", "Sqrt", "Sub", "AssignVariableOp"},
    "LayerNorm": {"Mean", "Square", "Sqrt", "Sub"},
    "RMSNorm": {"Mean", "Square", "Sqrt"},
    "GELU": {"Erf"},
}
_FOLDED_BATCH_NORM = {"Sqrt", "Sub", "Mul", "Add"}


class Idioms:
    def __init__(self, fold: Fold) -> None:
        self._fold, graph = fold, fold.graph
        operator, operators = graph.operator_table
        self._families = np.array([family_of(name) for name in operators], dtype=object)[operator]
        heavy = ints([family_of(name) in HEAVY_FAMILIES for name in operators])[operator]
        adds = ints([family_of(name) == "Add" for name in operators])[operator] > 0
        # The inputs of a residual Add have been through different numbers of heavy operators.
        before = graph.flow.depths(heavy)
        through = (before + heavy)[graph.flow.sources]
        shortcuts = graph.flow.targets[(through > 0) & (through < before[graph.flow.targets])]
        self._families[shortcuts[adds[shortcuts]]] = RESIDUAL
        self._phase_box = fold.nearest(Kind.PHASE)[fold.nesting.owner]

    def _sequence(self, nodes: Ints) -> list[str]:
        families: list[str] = self._families[
            nodes[np.argsort(self._fold.graph.flow.rank[nodes])]
        ].tolist()
        return families

    def _phase(self, table: BoxTable) -> str:
        boxes = np.unique(self._phase_box[table.instances[:, 0]])
        return (
            self._fold.nesting.table(boxes[0]).name if len(boxes) == 1 and boxes[0] != ROOT else ""
        )

    def in_phase(self, table: BoxTable, name: str) -> str:
        is_backward = self._phase(table) == "Backward" and "grad" not in name.lower()
        return f"{name}Grad" if is_backward else name

    def name(self, table: BoxTable) -> str:
        families = self._sequence(table.instances[-1])
        if update := next(filter(vocabulary.updates_weights, families), None):
            method = update.rpartition("Apply")[2]
            return "Update" if method.startswith("Assign") else f"{method}Update"
        forward = [family.removesuffix("Grad") or family for family in families]
        name = _name(forward)
        return name if forward == families else f"{name}Grad"

    def commonest(self, table: BoxTable) -> str:
        """The two operators that say most about a box which repeats nothing."""
        count = Counter(self._families[table.instances[0, :MAX_SAMPLE]].tolist())
        ranked = sorted(count, key=lambda f: (f in PLUMBING, f not in HEAVY_FAMILIES, -count[f]))
        return "-".join(family.replace(RESIDUAL, "Add") for family in ranked[:2])

    def extra(self, table: BoxTable, other: BoxTable) -> str:
        """The most telling operator that `block` has more of."""
        own, others = (Counter(self._sequence(b.instances[-1])) for b in (table, other))
        more = [family for family in own - others if family not in PLUMBING]
        return min(more, key=lambda f: (f in others, f not in HEAVY_FAMILIES), default="")


def _name(families: list[str]) -> str:
    count = Counter(families)
    attentions = count["Softmax"] * (count["MatMul"] >= 2) + count["Attention"]
    activations = sum(count[family] for family in ACTIVATIONS)
    convolutions = count["Conv"] + count["DepthwiseConv"]
    if count["LoopCond"]:
        return "WhileLoop"
    if attentions and activations and count["MatMul"] >= 2 * count["Softmax"] + 3:
        return "DecoderLayer" if attentions == 2 > activations else "TransformerLayer"
    if attentions:
        return "Attention"
    if (
        count["AvgPool"] + count["Mean"]
        and count["Sigmoid"] + count["HardSigmoid"]
        and convolutions == 2
    ):
        return "SqueezeExcite"
    if count["MatMul"] in (2, 3) and activations and not convolutions:
        return "FeedForward"
    if count[RESIDUAL] and convolutions and convolutions + count["MatMul"] >= 2:
        if count["Concat"]:
            return "BranchingBlock"
        return "Bottleneck" if convolutions in (3, 4) and not count["MatMul"] else "ResidualBlock"
    if count["VarHandleOp"] or count["Variable"]:
        return "Variable" if not count.keys() & HEAVY_FAMILIES else _spell(families)
    return _spell(families)


def _spell(families: list[str]) -> str:
    """The operators that matter, in order, with spelled-out norms and the like as one word."""
    present = set(families)
    composite, parts = next(
        ((name, parts) for name, parts in _COMPOSITES.items() if parts <= present),
        ("BatchNorm", _FOLDED_BATCH_NORM) if present >= _FOLDED_BATCH_NORM else ("", set()),
    )
    marker = next((part for part in ("Sqrt", "Neg", "Erf") if part in parts), None)
    telling = HEAVY_FAMILIES | NORMS | ACTIVATIONS | {RESIDUAL, "MaxPool", "AvgPool", "Softmax"}
    telling |= {"If", "Loop", "Scan", "While"}
    words = [composite if f == marker else f for f in families if f == marker or f in telling]
    words = words or [f for f in families if f not in PLUMBING]
    words = words or (["Weight"] if present & {"ReadVariableOp", "Load"} else families)
    if "Sigmoid" in words and "Mul" in families[families.index("Sigmoid") :][:2]:
        words[words.index("Sigmoid")] = "SiLU"
    words = [{"MatMul": "Linear", RESIDUAL: "Add"}.get(word, word) for word in words]
    heavy = [family for family in families if family in HEAVY_FAMILIES]
    if len(heavy) > 1 and len(set(words)) == 1:
        words = [f"{words[0]}Block"]
    if len(heavy) > 1 and len(words) > MAX_WORDS:
        kind = (
            "Separable"
            if "DepthwiseConv" in heavy
            else "Linear"
            if heavy[0] == "MatMul"
            else heavy[0]
        )
        return "BranchingBlock" if "Concat" in present else f"{kind}Block"
    return "-".join(
        words if len(words) <= MAX_WORDS and heavy else list(dict.fromkeys(words))[:MAX_WORDS]
    )
