"""How many seeded single edits `similar` reports, on models with a `NAME.layers.json` beside them.

python -m tests.benchmarks.similar FOLDER [EDITS]
"""

import json
import random
import sys
from pathlib import Path

import onnx

from tests.support.edits import EDITS, is_reported


def main(folder, count="200"):
    listed = sorted(Path(folder).rglob("*.layers.json"))
    hits = 0
    for seed in range(int(count)):
        layers, edit = listed[seed // len(EDITS) % len(listed)], EDITS[seed % len(EDITS)]
        model = onnx.load(layers.with_suffix("").with_suffix(".onnx"))
        hit = is_reported(model, json.loads(layers.read_text()), edit, random.Random(seed))
        hits += hit
        if not hit:
            print(f"missed: seed {seed}, {edit.__name__[1:]} in {layers.name}")
    print(f"{hits} of {count} reported")


if __name__ == "__main__":
    main(*sys.argv[1:])
