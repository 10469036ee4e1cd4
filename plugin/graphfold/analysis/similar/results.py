"""Families as a report and as text."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from graphfold.analysis.similar.families import Family, Variant
from graphfold.text import counted, printable, shortened
from graphfold.tree.fold import Fold
from graphfold.tree.report import pattern_ids

FORMAT = 1
MAX_LINES = 22
MAX_PLACES = 6
WIDTH = 150

Found = Mapping[Fold, Sequence[Family]]


def similar_report(found: Found) -> dict[str, Any]:
    families = [
        {
            "graph": number,
            "pattern": pattern_ids(fold)[family.pattern],
            "name": family.pattern.name,
            "variants": [
                {
                    "nodes": variant.nodes,
                    "changed": variant.changed,
                    "missing": variant.missing,
                    "description": f"{variant.title}: {variant.description}",
                }
                for variant in family.variants
            ],
        }
        for number, (fold, own) in enumerate(found.items())
        for family in own
    ]
    return {"format": FORMAT, "families": families}


def describe(found: Found) -> str:
    lines = [
        shortened(printable(line), WIDTH)
        for number, (fold, families) in enumerate(found.items())
        for family in families
        for line in _lines(fold, family, f"{fold.graph.name}: " if number else "")
    ]
    if len(lines) > MAX_LINES:
        rest = counted(len(lines) - MAX_LINES, "more difference")
        lines[MAX_LINES:] = [f"and {rest}; --report lists all"]
    return "\n".join(lines) or "No block is nearly, but not quite, like another."


def _lines(fold: Fold, family: Family, prefix: str) -> Iterator[str]:
    """One line for each difference, the rarest first."""
    alike: defaultdict[str, list[Variant]] = defaultdict(list)
    for variant in family.variants:
        alike[variant.description].append(variant)
    for description, variants in sorted(alike.items(), key=lambda entry: len(entry[1])):
        places = ", ".join(str(variant.place) for variant in variants[:MAX_PLACES])
        places += ", ..." * (len(variants) > MAX_PLACES)
        where = f"  (at {fold.graph.label(variants[0].near[0])})"
        yield f"{prefix}{family.pattern.name} {places} of {family.size}: {description}{where}"
