"""Finding the box that a person means."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches

import numpy as np

from graphfold.errors import GraphfoldError
from graphfold.text import drawable, listed
from graphfold.tree.boxes import ROOT, Kind
from graphfold.tree.fold import Fold
from graphfold.tree.naming import member_name

_COUNT = re.compile(r" [×x][\d,]+( \d+ variants)?$")  # as the printed tree adds it
MAX_SUGGESTED = 4  # names after a wrong one


def find_box(
    fold: Fold, folds: Sequence[Fold], spell: Callable[[str], str], wish: str
) -> tuple[str, list[int]]:
    """The scope and nodes of the box with that scope, else of the first with that name.

    The end of a scope does too, also with `_x` for `×`.
    The other `folds` only serve to explain a failure.
    """
    paths, names = fold.box_paths(spell), _names(fold)
    boxes = [*np.argsort(fold.running_order).tolist(), ROOT]
    scope, name = wish.strip("/"), _COUNT.sub("", wish)
    tests: list[Callable[[int], bool]] = [
        lambda box: paths[box] == scope,
        lambda box: names[box] == name,
        lambda box: f"/{drawable(paths[box])}".endswith(f"/{drawable(scope)}"),
    ]
    for test in tests if scope else ():
        for box in filter(test, boxes):
            nodes = fold.nesting.nodes(box)
            if _holds_calls(fold, box) and test is tests[1]:
                first = int(nodes[fold.graph.flow.rank[nodes].argmin()])
                return fold.graph.label(first), [first]
            return paths[box] or names[box], sorted(nodes.tolist())
    for other in folds:
        if (
            other is not fold
            and scope
            and {scope, name} & {*other.box_paths(spell), *_names(other)}
        ):
            place = f"{wish!r} lies in the body {other.graph.name!r}"
            raise GraphfoldError(f"{place}; only a box of the main graph can be extracted")
    tails = (path.rpartition("/")[2] for path in paths)
    known = {text.lower(): text for text in (*paths, *tails, *names) if text}
    nearest = get_close_matches(name.lower(), known, MAX_SUGGESTED, cutoff=0)
    advice = f"the nearest are {listed([known[text] for text in nearest])}"
    raise GraphfoldError(f"it has no box {wish!r}; {advice}")


def _holds_calls(fold: Fold, box: int) -> bool:
    """The printed tree counts the calls of such a run as its instances."""
    is_run = box != ROOT and fold.nesting.table(box).kind is Kind.RUN
    return is_run and not len(fold.members[box])


def _names(fold: Fold) -> list[str]:
    """As printed: one for each box, and last the graph's."""
    tables = fold.nesting.table_by_box
    names = [
        member_name(fold, box) if _holds_calls(fold, box) else table.title or table.name
        for box, table in enumerate(tables)
    ]
    return [*names, fold.title or fold.graph.name]
