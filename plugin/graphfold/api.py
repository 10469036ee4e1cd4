"""Folding and unfolding from Python."""

from __future__ import annotations

import json
import logging
import os
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from graphfold import plugins
from graphfold.errors import GraphfoldError, blaming
from graphfold.files import refuse_to_overwrite, write_atomically
from graphfold.ir.fold import Fold
from graphfold.ir.model import Model
from graphfold.ir.report import fold_report
from graphfold.ir.source import Source
from graphfold.mining.labels import Labeller
from graphfold.mining.pipeline import fold_graph
from graphfold.options import CONVERSIONS, Options
from graphfold.summary import summarise
from graphfold.text import counted

log = logging.getLogger("graphfold")


class Proto(Protocol):
    def SerializeToString(self) -> bytes: ...


PathLike: TypeAlias = str | os.PathLike[str]
ModelLike: TypeAlias = PathLike | bytes | Proto


class Folded:
    """A model with its repeats found. Printing it gives the tree of blocks."""

    def __init__(self, model: Model, folds: list[Fold], proto_type: type[Any] | None) -> None:
        self._model, self._folds, self._proto_type = model, folds, proto_type

    def __str__(self) -> str:
        return summarise(self._title, self._model.format, self._folds)

    @property
    def _title(self) -> str:
        return self._model.path.resolve().name if self._model.path else "model"

    @cached_property
    def report(self) -> dict[str, Any]:
        """The patterns, stacks and sections of every graph, as plain data."""
        return fold_report(self._folds)

    def save(self, path: PathLike | None = None) -> list[Path]:
        """Write the model in its own format, by default as `NAME.folded.EXT` beside the input.

        Returns the files written: one, except for a log that holds several graphs.
        """
        return self._annotated.save(None if path is None else Path(path))

    def convert(self, path: PathLike, *, to: str, verify: bool = False) -> list[Path]:
        """Write the fold as `graphfold convert` does, and return the files written."""
        if to not in CONVERSIONS:
            raise ValueError(f"to must be one of {', '.join(CONVERSIONS)}")
        model = self._model
        log.info("converting to %s", to)
        with blaming(model.path or "model in memory"):
            original = read(model.to_bytes()) if verify else None
            converted: Model | None = plugins.manager().hook.graphfold_convert(
                model=model, report=self.report, target=to
            )
            if converted is None:
                raise GraphfoldError(f"only ONNX converts to {to}, and this is {model.format}")
            if converted is model:
                converted = self._annotated
            elif converted.graphs:
                self._place(converted)
            if original is not None:
                original.path = model.path
                original.compare(converted)
        return converted.save(Path(path))

    def save_report(self, path: PathLike) -> Path:
        return write_json(Path(path), self.report, self._model)

    def save_page(self, path: PathLike) -> Path:
        """Write the offline page, as `graphfold view` does."""
        from graphfold.viewer.page import render_page

        log.info("drawing the pages")
        refuse_to_overwrite(Path(path), [self._model.path])
        return write_atomically(Path(path), render_page(self._title, self._folds))

    def to_bytes(self) -> bytes:
        """What `save` would write."""
        return self._annotated.to_bytes()

    def to_proto(self) -> Any:
        """A new message of the type that was folded."""
        if self._proto_type is None:
            raise TypeError("this model was not given as a message; use to_bytes() or save()")
        return self._proto_type.FromString(self.to_bytes())

    @cached_property
    def _annotated(self) -> Model:
        log.info("writing the fold into the model")
        self._place(self._model)
        return self._model

    def _place(self, model: Model) -> None:
        model.apply([fold.placement(model.scope_name) for fold in self._folds])


def fold(
    model: ModelLike,
    *,
    scopes: str = Options.scopes,
    match: str = Options.match,
    min_nodes: int = Options.min_nodes,
    max_nodes: int | None = Options.max_nodes,
    min_instances: int = Options.min_instances,
    page_size: int = Options.page_size,
    miner: str = Options.miner,
) -> Folded:
    """Find the repeated blocks of a model: a path, a protobuf message, or a file's bytes.

    The input is never changed. The options are those of `graphfold fold`. Raises GraphfoldError
    for bad input and ValueError for a bad option.
    """
    options = Options(
        scopes=scopes,
        match=match,
        min_nodes=min_nodes,
        max_nodes=max_nodes,
        min_instances=min_instances,
        page_size=page_size,
        miner=miner,
    )
    plugins.find_miner(miner)  # before the long read
    is_proto = not isinstance(model, (str, os.PathLike, bytes))
    return fold_model(read(model), options, type(model) if is_proto else None)


def unfold(folded: ModelLike, output: PathLike) -> list[Path]:
    """Write a folded model with its original names and scopes, and return the files written."""
    model = read(folded)
    if not model.was_folded:
        log.warning("%s: not folded, so the copy is the same", model.path or "model in memory")
    return model.save(Path(output))


def read(model: ModelLike) -> Model:
    if isinstance(model, (str, os.PathLike)):
        with blaming(model):
            source = Source(Path(model))
    elif isinstance(model, bytes):
        source = Source(data=model)
    elif hasattr(model, "SerializeToString"):
        source = Source(data=model.SerializeToString())
    else:
        raise TypeError(f"expected a path, bytes or a protobuf message, not {type(model).__name__}")
    log.info("reading %s", source)
    return plugins.read_model(source)


def fold_model(model: Model, options: Options, proto_type: type[Any] | None = None) -> Folded:
    miner, labeller = plugins.find_miner(options.miner), Labeller(options.match)
    log.info("folding %s", counted(sum(map(len, model.graphs)), "node"))
    with blaming(model.path or "model in memory"):
        folds = [fold_graph(g, labeller.wiring(g), miner, options) for g in model.graphs]
    folded = Folded(model, folds, proto_type)
    plugins.manager().hook.graphfold_folded(folded=folded)
    return folded


def write_json(path: Path, report: dict[str, Any], model: Model) -> Path:
    refuse_to_overwrite(path, [model.path])
    return write_atomically(path, json.dumps(report, separators=(",", ":")).encode() + b"\n")
