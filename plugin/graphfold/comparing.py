"""The result of comparing two models, and every form that it can be written in."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from graphfold.analysis.diff.models import Outcome
from graphfold.files import PathLike, refuse_to_overwrite, write_atomically, write_report
from graphfold.structure.roles import NONE
from graphfold.text import counted, printable, shortened

FORMAT = 1
SCREENFUL = 16  # changes
WIDTH = 150


class Diff:
    """What changed between two models, as `diff` returns it. Printing gives the changes."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._found = outcome, outcome.main
        self._models = outcome.main.old.model, outcome.main.new.model

    def __str__(self) -> str:
        return self.describe()

    @property
    def same(self) -> bool:
        return not self._outcome.changes

    def describe(self, limit: int | None = SCREENFUL) -> str:
        """The first `limit` changes as text, or all of them for None."""
        changes, found = self._outcome.changes, self._found
        sizes = f"{len(found.old.graph):,} → {counted(len(found.new.graph), 'node')}"
        lines = [f"{' → '.join(self._titles)}: {sizes}", ""]
        counts = [f"×{change.count:,}" * (change.count > 1) for change in changes[:limit]]
        for change, count in zip(changes, counts, strict=False):
            lines.append(
                shortened(f"  {count:>{max(map(len, counts))}}  {change.description}", WIDTH)
            )
        if len(counts) < len(changes):
            lines.append(
                f"  and {counted(len(changes) - len(counts), 'more change')}; --all lists them"
            )
        lines += ["No change."] * self.same + self._outcome.notes
        return "\n".join(map(printable, lines))

    @property
    def _titles(self) -> list[str]:
        names = [model.path.name if model.path else "model" for model in self._models]
        return list(map(str, self._models)) if names[0] == names[1] else names

    @cached_property
    def report(self) -> dict[str, Any]:
        found = self._found

        def with_partners(nodes: list[int]) -> list[list[int]]:
            return [[node, int(found.partner[node])] for node in nodes]

        return {
            "format": FORMAT,
            "same": self.same,
            "pairs": with_partners(found.paired.tolist()),
            "removed": np.flatnonzero(found.partner == NONE).tolist(),
            "added": np.flatnonzero(found.origin == NONE).tolist(),
            "changed": with_partners(found.changed),
            "reconnected": list(map(list, found.reconnected)),
            "changes": [
                {
                    "description": change.description,
                    "count": change.count,
                    "removed": [node for edit in change.edits for node in edit.removed],
                    "added": [node for edit in change.edits for node in edit.added],
                    "changed": with_partners([n for edit in change.edits for n in edit.changed]),
                }
                for change in self._outcome.changes
            ],
        }

    def save_report(self, path: PathLike) -> Path:
        return write_report(Path(path), self.report, self._files())

    def save_page(self, path: PathLike) -> Path:
        """Write both outlines side by side, as `graphfold diff -o` does."""
        from graphfold.viewer.comparison import render_comparison

        refuse_to_overwrite(Path(path), self._files())
        return write_atomically(Path(path), render_comparison(self._titles, self._outcome))

    def _files(self) -> list[Path]:
        return [path for model in self._models for path in model.files()]
