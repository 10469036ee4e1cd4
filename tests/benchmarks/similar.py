"""The alarms of `similar` on a folder of correct models, and how many seeded edits it reports.

python -m tests.benchmarks.similar FOLDER [EDITS [FIRST_SEED]]

Edits are made to the models that have a `NAME.layers.json` or `NAME.modules.json` beside them.

Needs the `test` extra.
"""

import random
import sys
from pathlib import Path

import onnx

import graphfold
from graphfold.analysis.similar.families import find_all_families
from tests.support.edits import EDITS, is_reported, layers_of


def count_alarms(models):
    alarms = explained = 0
    for path in models:
        for family in (f for fold in graphfold.fold(path)._folds for f in find_all_families(fold)):
            for variant in family.variants:
                explained += bool(variant.explanation)
                if not variant.explanation:
                    alarms += 1
                    print(f"alarm: {path.name}, {variant.title}: {variant.description}")
    print(f"{alarms} alarms and {explained} explained variants in {len(models)} correct models")


def count_hits(models, seeds):
    hits = 0
    for seed in seeds:
        path, edit = models[seed // len(EDITS) % len(models)], EDITS[seed % len(EDITS)]
        hit = is_reported(onnx.load(path), layers_of(path)[1:-1], edit, random.Random(seed))
        hits += hit
        if not hit:
            print(f"missed: seed {seed}, {edit.__name__[1:]} in {path.name}")
    print(f"{hits} of {len(seeds)} reported")


def main(folder, count="200", first="0"):
    models = sorted(path for path in Path(folder).rglob("*") if path.suffix in (".onnx", ".pb"))
    count_alarms(models)
    if editable := [path for path in models if path.suffix == ".onnx" and layers_of(path)]:
        count_hits(editable, range(int(first), int(first) + int(count)))


if __name__ == "__main__":
    main(*sys.argv[1:])
