"""The first release's manual imported these from here."""

from graphfold.analysis.similar.engine import Engine, Layer

__all__ = ["Engine", "Layer"]
