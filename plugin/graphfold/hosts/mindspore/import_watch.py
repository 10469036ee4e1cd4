"""Waiting for the script to import MindSpore, which reads its environment variables only once."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType


class ImportWatch:
    """Calls back with a module as soon as it has been imported, and never imports it."""

    def __init__(self, name: str, callback: Callable[[ModuleType], None]) -> None:
        self._name, self._callback = name, callback

    def start(self) -> None:
        if module := sys.modules.get(self._name):
            self._callback(module)
        else:
            sys.meta_path.insert(0, self)

    def stop(self) -> None:
        # A new list, as an import in another thread may be going through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == self._name else None
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_call_back(module: ModuleType) -> None:
            execute(module)
            if self in sys.meta_path:
                self.stop()
                self._callback(module)

        spec.loader.exec_module = execute_and_call_back  # type: ignore[method-assign]
        return spec
