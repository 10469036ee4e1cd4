"""A sample of each hook but `graphfold_read`."""

import csv
import io
from collections import defaultdict

import numpy as np

from graphfold.sdk import Model, Source, hookimpl


def couples(wiring, options):
    """Pair each node with its reader, where neither has another such partner."""
    readers = np.bincount(wiring.sources, minlength=len(wiring))
    producers = np.bincount(wiring.targets, minlength=len(wiring))
    found, taken = defaultdict(list), set()
    for edge in np.flatnonzero((readers[wiring.sources] == 1) & (producers[wiring.targets] == 1)):
        pair = [wiring.sources[edge], wiring.targets[edge]]
        if taken.isdisjoint(pair):
            taken.update(pair)
            key = (*wiring.labels[pair], wiring.kinds[edge])
            found[key].append(pair)
    return [np.array(instances) for instances in found.values()]


@hookimpl
def graphfold_miners():
    return {"couples": couples}


class Table(Model):
    """The patterns of the main graph. It has no graphs, so nothing is placed in it."""

    format = "CSV"

    def __init__(self, model, report):
        super().__init__(Source(model.path), [])
        self.patterns = report["graphs"][0]["patterns"]

    def apply(self, placements):
        pass

    def to_bytes(self):
        rows = [(p["name"], len(p["instances"]), len(p["instances"][0])) for p in self.patterns]
        csv.writer(text := io.StringIO()).writerows([("pattern", "instances", "nodes"), *rows])
        return text.getvalue().encode()


@hookimpl
def graphfold_converters():
    return {"csv": Table}


@hookimpl
def graphfold_folded(folded):
    print("To read:", sum(graph["to_read"] for graph in folded.report["graphs"]))
