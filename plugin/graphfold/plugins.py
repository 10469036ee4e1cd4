"""Loading plugins, and calling their hooks."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points

import pluggy

from graphfold import hookspecs
from graphfold.errors import GraphfoldError, blaming
from graphfold.ir.model import Model
from graphfold.ir.source import Source

log = logging.getLogger("graphfold")


@cache
def manager() -> pluggy.PluginManager:
    plugins = pluggy.PluginManager("graphfold")
    plugins.add_hookspecs(hookspecs)
    # Pluggy calls the last one first: other people's adapters get to claim a file before ours.
    found = sorted(
        entry_points(group="graphfold"),
        key=lambda entry: (not entry.module.startswith("graphfold_adapters."), entry.name),
    )
    for entry in found:
        try:
            plugins.register(entry.load(), name=entry.value)
        except Exception as error:  # whatever one plugin does wrong, the rest must work
            if plugins.has_plugin(entry.value):
                plugins.unregister(name=entry.value)
            log.warning("plugin %r failed to load: %s: %s", entry.name, type(error).__name__, error)
    return plugins


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A reader makes millions of lists and no garbage; searching them for it takes seconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_model(source: Source) -> Model:
    with blaming(source), _collector_paused():
        model: Model | None = manager().hook.graphfold_read(source=source)
        if model is None:
            raise GraphfoldError(source.diagnosis())
        for graph in model.graphs:
            graph.check_acyclic()
    return model


def find_miner(name: str) -> hookspecs.Miner:
    miners: dict[str, hookspecs.Miner] = {}
    for offered in manager().hook.graphfold_miners():
        miners.update(offered)
    if name not in miners:
        raise ValueError(f"miner must be one of {', '.join(sorted(miners))}")
    return miners[name]
