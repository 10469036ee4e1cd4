"""The partitioner against the exhaustive optimum and, given `2mm.dot`, against dagP.

python -m tests.benchmarks.partition [2mm.dot [PARTITION OPTION...]]

Needs the `test` extra.
"""

import json
import random
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import geometric_mean, mean

from graphfold.partitioner.settings import SEARCHES, Settings
from graphfold.partitioner.solver import solve, weight_limit
from tests.support.command import graphfold
from tests.support.dags import network, optimum, random_dag

DAGP_CUTS = {2: 200, 4: 2290, 8: 7802, 16: 10633, 32: 15578}
METHODS = [{"search": search, "scheme": "single"} for search in SEARCHES] + [{}]


def against_the_optimum():
    print(f"| k | ε | {' | '.join(SEARCHES)} | default |\n|--:|--:|{'--:|' * len(METHODS)}")
    for k, imbalance in product((2, 4), (0.2, 0.3, 0.4, 0.5)):
        excess = []
        for seed in range(25):
            weights, edges = random_dag(random.Random(seed), 10 + seed % 11)
            graph = network(weights, edges)
            best = optimum(weights, edges, k, weight_limit(len(weights), k, imbalance))
            found = (solve(graph, k, Settings(imbalance=imbalance, **m)) for m in METHODS)
            excess.append([graph.cut(parts) / best - 1 for parts in found])
        means = " | ".join(f"{mean(column):.2%}" for column in zip(*excess, strict=True))
        print(f"| {k} | {imbalance} | {means} |")


def against_dagp(path, *options):
    ratios = []
    for k, rival in DAGP_CUTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            started = time.perf_counter()
            graphfold("partition", path, "-k", k, "--report", Path(scratch, "r"), *options)
            seconds = time.perf_counter() - started
            cut = json.loads(Path(scratch, "r").read_text())["cut"]
        ratios.append(cut / rival)
        print(f"k={k}: cut {cut:,}, dagP {rival:,}, {seconds:.1f} s", flush=True)
    print(f"geometric mean of the ratios: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    against_dagp(*sys.argv[1:]) if sys.argv[1:] else against_the_optimum()
