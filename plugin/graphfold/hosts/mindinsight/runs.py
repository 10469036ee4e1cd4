"""The runs of the summary folder: their graphs, which are folded, and folding the others.

As in MindInsight, a run is `./` and its path, and a graph's tag is the name of its file.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from graphfold.api import fold_model
from graphfold.errors import GraphfoldError, blaming
from graphfold.files import write_atomically
from graphfold.hosts.mindinsight.annex import Annex
from graphfold.hosts.mindinsight.backend import OPTIMIZED, Backend
from graphfold.hosts.mindinsight.drawn import drawn_tree
from graphfold.ir.model import Model
from graphfold.loading import read_model
from graphfold.options import Options

FOLDED = ".folded.pb"
_KEPT = 10  # graphs of a run; for one more, MindInsight drops the one that it loaded first
_LOAD_SECONDS = 300
_POLL_SECONDS = 0.3


class NotFound(GraphfoldError):
    """Also for what lies outside the summary folder, so that the answer tells nothing of it."""


class Runs:
    def __init__(self, folder: Path, backend: Backend, annex: Annex, options: Options) -> None:
        self._folder, self._annex, self._options = folder.resolve(), annex, options
        self._folding = threading.Lock()
        self.backend = backend

    def backend_of(self, run: str, tag: str) -> Backend:
        name, annex = tag.removesuffix(OPTIMIZED), self._annex.backend
        # Until the annex has loaded a copy, the graph itself is served.
        if annex and _find(self._annex.folder, run, name) and name in annex.listing(run)["graph"]:
            return annex
        return self.backend

    def complete(self, run: str, listing: dict[str, Any]) -> None:
        """Add the annex's graphs, and put the newest fold first: the page opens on the first."""
        annex = self._annex.backend if _inside(self._annex.folder, run) else None
        extra = annex.listing(run) if annex else {}
        folds = {name: at for at, name in enumerate(self._files(run)) if name.endswith(FOLDED)}
        for kind in ("graph", "optimized_graph"):
            if tags := dict.fromkeys([*(listing.get(kind) or []), *extra.get(kind, [])]):
                listing[kind] = sorted(
                    tags, key=lambda tag: folds.get(tag.removesuffix(OPTIMIZED), math.inf)
                )

    def graphs(self, run: str) -> dict[str, Any]:
        """What MindInsight has loaded, and the fold of each graph that has one, loaded or not.

        `newest` is the run's latest fold. `dropped` are folds that there is no use waiting for.
        """
        if not _inside(self._folder, run):
            raise NotFound(f"{run}: no such run in the summary folder")
        listing, files = self._listing(run), self._files(run)
        folds = {}
        for tag in listing["graph"]:
            if not tag.endswith(FOLDED) and (path := _find(self._folder, run, tag)):
                with suppress(GraphfoldError):
                    name = _cached_fold_name(path, path.stat().st_size)
                    self._file(run, name)
                    folds[tag] = name
        newest = next((name for name in files if name.endswith(FOLDED)), None)
        dropped = []
        for name in filter(None, dict.fromkeys([newest, *folds.values()])):
            is_old = name not in files[: _KEPT - 1]  # a summary's graph may take one place
            if self._annex.is_available:
                self._keep(run, name, is_old or _has_no_room(listing, name))
            elif is_old and _has_no_room(listing, name):
                dropped.append(name)
        return {"loaded": listing, "folds": folds, "newest": newest, "dropped": dropped}

    def _files(self, run: str) -> list[str]:
        """The run's graph files, in the reverse of the order in which MindInsight loads them."""
        modified = {}
        for root in (self._annex.folder, self._folder):  # a copy is as old as its source
            folder = _inside(root, run)
            for path in folder.glob("*.pb") if folder else ():
                with suppress(OSError):
                    if path.is_file() and not path.is_symlink():
                        modified[path.name] = path.stat().st_mtime_ns
        return sorted(modified, key=lambda name: (modified[name], name), reverse=True)

    def _keep(self, run: str, name: str, is_at_risk: bool) -> None:
        """Copy a fold to the annex if MindInsight may drop it, or if its copy is out of date."""
        source, copy = _find(self._folder, run, name), _find(self._annex.folder, run, name)
        if source and (copy.stat().st_mtime < source.stat().st_mtime if copy else is_at_risk):
            self._annex.start()
            copy = self._annex.folder / source.relative_to(self._folder)
            with blaming(name):
                copy.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(copy, source.read_bytes())
            self._annex.wait()

    def tree(self, run: str, tag: str) -> dict[str, Any]:
        path = self._file(run, tag)
        if not tag.endswith(FOLDED):
            raise NotFound(f"{tag}: not a folded graph")
        with self._folding, blaming(tag):
            return _cached_tree(path, path.stat().st_mtime_ns, self._options)

    def fold(self, run: str, tag: str) -> Iterator[dict[str, str]]:
        """Fold a graph. Yields each step as it begins, then the tag of the result or an error."""
        path = self._file(run, tag)

        def steps() -> Iterator[dict[str, str]]:
            try:
                yield from self._fold(run, path)
            except GraphfoldError as error:
                yield {"error": str(error)}

        return steps()

    def _fold(self, run: str, path: Path) -> Iterator[dict[str, str]]:
        yield {"step": "reading"}
        folder = path.parent
        # The mode counts too, as the superuser may write anywhere.
        is_writable = os.access(folder, os.W_OK) and folder.stat().st_mode & 0o222
        if not is_writable:
            self._annex.start()
            folder = self._annex.folder / folder.relative_to(self._folder)
        with self._folding:
            model = read_model(path)
            yield {"step": "folding"}
            folded = fold_model(model, self._options)
            yield {"step": "writing"}
            names = _fold_names(path, model)
            if any((folder / name).is_symlink() for name in names):
                raise GraphfoldError("the folded file would be written through a link")
            with blaming(f"cannot write to {run}"):
                folder.mkdir(parents=True, exist_ok=True)
            folded.save(folder / names[0] if path.suffix == ".pb" else folder)
        yield {"step": "loading"}
        if not is_writable:
            self._annex.wait()
        deadline = time.monotonic() + _LOAD_SECONDS
        while names[-1] not in (listing := self._listing(run))["graph"]:
            if self._annex.is_available:
                self._keep(run, names[-1], _has_no_room(listing, names[-1]))
            if time.monotonic() > deadline:
                raise GraphfoldError(f"MindInsight did not load {names[-1]}")
            time.sleep(_POLL_SECONDS)
        yield {"tag": names[-1]}

    def _listing(self, run: str) -> dict[str, list[str]]:
        listing = self.backend.listing(run)
        self.complete(run, listing)
        return listing

    def _file(self, run: str, tag: str) -> Path:
        if path := _find(self._annex.folder, run, tag) or _find(self._folder, run, tag):
            return path
        raise NotFound(f"{run}/{tag}: no such graph in the summary folder")


def _has_no_room(listing: dict[str, list[str]], name: str) -> bool:
    """A graph that was dropped once is not loaded again, even if its file is written anew."""
    return name not in listing["graph"] and len(listing["graph"]) >= _KEPT


def _inside(folder: Path, name: str) -> Path | None:
    """The real path, if it exists and neither `..` nor a link leads out of the folder."""
    with suppress(OSError, ValueError, RuntimeError):
        if (path := (folder / name).resolve(strict=True)).is_relative_to(folder):
            return path
    return None


def _find(folder: Path, run: str, tag: str) -> Path | None:
    path = _inside(folder, f"{run}/{tag}")
    return path if path and path.is_file() else None


def _fold_names(path: Path, model: Model) -> list[str]:
    """The files that the folds go to. Of a summary's graphs, MindInsight shows the last."""
    names = [path.stem] if path.suffix == ".pb" else [graph.name for graph in model.graphs]
    return [name + FOLDED for name in names]


@lru_cache(maxsize=256)
def _cached_fold_name(path: Path, _size: int) -> str:
    return path.stem + FOLDED if path.suffix == ".pb" else _fold_names(path, read_model(path))[-1]


@lru_cache(maxsize=16)
def _cached_tree(path: Path, _modified: int, options: Options) -> dict[str, Any]:
    return drawn_tree(path, options)
