"""Folding each graph as MindSpore records it.

MindSpore has no plugin interface. Every route to a summary ends in its `WriterPool`, so the hook
wraps that class, and always lets the original method run first. The pool is a process, forked when
a record opens and joined when it closes, at interpreter exit too. Folds start there, where they
never pause the training loop, and see each graph exactly as the summary holds it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

from graphfold.hosts.mindspore.import_watch import ImportWatch
from graphfold.hosts.mindspore.jobs import RunFolds, warn, warning_on_failure
from graphfold.options import Options

_WRITER_MODULE = "mindspore.train.summary._writer_pool"
_PYNATIVE = (
    "no graph to fold: MindSpore records none in PyNative mode; "
    "call mindspore.set_context(mode=mindspore.GRAPH_MODE) before training"
)


class _Hook:
    def __init__(self, options: Options) -> None:
        self.options = options
        self._watch = ImportWatch(_WRITER_MODULE, self._attach)
        self._wrapped: list[tuple[type, str, object, object]] = []
        self._runs: dict[object, RunFolds] = {}
        self._may_explain = True
        self._is_on = True
        self._watch.start()

    def remove(self) -> None:
        self._is_on = False
        self._watch.stop()
        for owner, name, original, wrapper in self._wrapped:
            # If another tool has wrapped ours since, ours stays in its chain and does nothing.
            if vars(owner).get(name) is wrapper:
                setattr(owner, name, original)

    def _attach(self, module: ModuleType) -> None:
        with warning_on_failure("cannot hook into this version of MindSpore"):
            self._follow(module.WriterPool, "write", self._queued)
            self._follow(module.WriterPool, "_close", self._closed)
            self._follow(module.WriterPool, "_write", self._written)
            if hasattr(module.WriterPool, "_check_heartbeat"):  # the hook is only slower without
                self._follow(module.WriterPool, "_check_heartbeat", self._opened)

    def _follow(self, owner: type, name: str, follower: Callable[..., None]) -> None:
        original = getattr(owner, name)

        @wraps(original)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            result = original(*arguments, **keywords)
            if self._is_on:
                with warning_on_failure("a graph was not folded"):
                    follower(*arguments, **keywords)
            return result

        setattr(owner, name, wrapper)
        self._wrapped.append((owner, name, original, wrapper))

    def _queued(self, _pool: object, data: Mapping[str, object]) -> None:
        """In the training process."""
        if data.get("graph"):
            self._may_explain = False
        mindspore = sys.modules["mindspore"]
        if self._may_explain and mindspore.get_context("mode") == mindspore.PYNATIVE_MODE:
            self._may_explain = False
            warn(_PYNATIVE)

    def _opened(self, pool: Any) -> None:
        """In the pool's process, as are the next two. It is called over and over."""
        if pool not in self._runs:
            self._runs[pool] = RunFolds(Path(pool._base_dir).absolute(), self.options)
            self._runs[pool].stand_by()

    def _written(self, pool: Any, kind: str, event: bytes) -> None:
        self._opened(pool)
        if kind == "graph":
            self._runs[pool].add(event)
        self._runs[pool].advance()

    def _closed(self, pool: object) -> None:
        if run := self._runs.pop(pool, None):
            run.finish()


_hook: _Hook | None = None


def enable_mindspore_hook(**fold_options: Any) -> None:
    """Write a `*.folded.pb` for each graph in the MindSpore summaries opened from now on.

    Takes the options of `fold`, and raises ValueError for a bad one. Call it before or after
    importing MindSpore; a second call only replaces the options. Whatever goes wrong later is a
    warning on the `graphfold` logger.
    """
    global _hook
    options = Options(**fold_options)
    if _hook is None:
        _hook = _Hook(options)
    _hook.options = options


def disable_mindspore_hook() -> None:
    """Leave MindSpore as it was. A record that is already open is still folded."""
    global _hook
    hook, _hook = _hook, None
    if hook is not None:
        hook.remove()
