"""Folding a model that has been read, with the miner that the options name."""

import logging
from typing import Any

from graphfold import plugins
from graphfold.errors import blaming
from graphfold.folded import Folded
from graphfold.ir.fold import Fold
from graphfold.ir.model import Model
from graphfold.mining.labels import Labeller
from graphfold.mining.pipeline import fold_graph
from graphfold.options import Options
from graphfold.text import counted

log = logging.getLogger("graphfold")


def find_folds(model: Model, options: Options) -> list[Fold]:
    """One for each graph."""
    miner, labeller = plugins.find_miner(options.miner), Labeller(options.match)
    log.info("folding %s", counted(sum(map(len, model.graphs)), "node"))
    with blaming(model):
        return [fold_graph(g, labeller.wiring(g), miner, options) for g in model.graphs]


def fold_model(model: Model, options: Options, proto_type: type[Any] | None = None) -> Folded:
    """A fold that can be written, and that the plugins hear of."""
    folded = Folded(model, find_folds(model, options), proto_type)
    plugins.manager().hook.graphfold_folded(folded=folded)
    return folded
