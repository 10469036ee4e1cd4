"""Whether four stages, and one layer, give the whole model's bits at each optimisation level.

python -m tests.benchmarks.pieces MODEL.onnx...

Needs the `test` extra.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import onnx

import graphfold
from graphfold.cli import main
from tests.adapters.onnx.chaining import LEVELS, chain_agrees, feeds, piece_agrees


def measure(path, folder):
    main(["partition", str(path), "-k4", "--split", str(folder)])
    folded = graphfold.fold(path)
    layers = folded.outline.find(purpose="layer")
    folded.extract(layers[len(layers) // 2], piece := folder / "layer.onnx")
    for written in folder.glob("*.onnx"):
        onnx.checker.check_model(written)
    sizes = feeds(path), feeds(path, batch=3, length=5)
    for level in map(LEVELS, (0, 1, 2, 99)):  # none, basic, extended, and the default
        yield ("stages", level.name), all(chain_agrees(path, folder, s, level) for s in sizes)
        yield ("layer", level.name), all(piece_agrees(path, piece, s, level) for s in sizes)


if __name__ == "__main__":
    same = Counter()
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            found = dict(measure(Path(name), Path(scratch)))
        same.update(found)
        print(Path(name).name, "differs:", [key for key, agrees in found.items() if not agrees])
    for key, count in same.items():
        print(*key, f"{count} of {len(sys.argv) - 1}")
