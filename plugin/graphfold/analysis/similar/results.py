"""Families as a report and as text."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from graphfold.analysis.similar.families import Family, Variant, only_alarms
from graphfold.text import counted, printable, shortened
from graphfold.tree.fold import Fold
from graphfold.tree.report import pattern_ids

FORMAT = 1
MAX_LINES = 22  # one screen, with the two lines that may follow
WIDTH = 150  # of a title and a difference

Found = Mapping[Fold, Sequence[Family]]


def _shown(found: Found, everything: bool) -> Found:
    return found if everything else {fold: only_alarms(own) for fold, own in found.items()}


def similar_report(found: Found, everything: bool) -> dict[str, Any]:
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
                    "scope": variant.scope,
                    "alarm": not variant.explanation,
                    "explanation": variant.explanation,
                }
                for variant in family.variants
            ],
        }
        for number, (fold, own) in enumerate(_shown(found, everything).items())
        for family in own
    ]
    return {"format": FORMAT, "families": families}


def describe(found: Found, everything: bool, has_main: bool = True) -> str:
    """A line starts with the name of its graph, unless that is the one main graph."""
    variants = [v for own in found.values() for family in own for v in family.variants]
    if not variants:
        return "No block is nearly, but not quite, like another."
    lines = _lines(found, has_main, alarms=True) or [
        "No block differs from its like without a reason."
    ]
    if len(lines) > MAX_LINES and not everything:
        rest = counted(len(lines) - MAX_LINES, "more difference")
        lines[MAX_LINES:] = [f"and {rest}; --all lists them"]
    if explained := sum(bool(variant.explanation) for variant in variants):
        count = counted(explained, "variant")
        if everything:
            lines += ["", f"{count} that the structure explains:"]
            lines += _lines(found, has_main, alarms=False)
        else:
            lines.append(f"--all adds {count} that the structure explains.")
    return "\n".join(lines)


def _lines(found: Found, has_main: bool, alarms: bool) -> list[str]:
    lines = []
    for number, (fold, families) in enumerate(found.items()):
        prefix = f"{fold.graph.name}: " if number or not has_main else ""
        for first, *others in (alike for f in families for alike in _alike(f, alarms)):
            more = f" and {len(others)} more" if others else ""
            text = shortened(f"{first.title}{more}: {first.description}", WIDTH)
            why = f"; {first.explanation}" if first.explanation else ""
            lines.append(printable(f"{prefix}{text}  (at {fold.graph.label(first.near[0])}{why})"))
    return lines


def _alike(family: Family, alarms: bool) -> list[list[Variant]]:
    """The variants of each difference, the rarest first."""
    alike: defaultdict[str, list[Variant]] = defaultdict(list)
    for variant in family.variants:
        if alarms != bool(variant.explanation):
            alike[variant.description].append(variant)
    return sorted(alike.values(), key=len)
