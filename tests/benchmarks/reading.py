"""What a fold costs beyond starting Python and copying the file, and a page beyond the fold.

python -m tests.benchmarks.reading [MODEL [IRREGULAR MODEL]]

Needs the `test` extra. By default the model is the example, and the irregular one is generated.
"""

import sys
import tempfile
from pathlib import Path

import onnx

from tests.benchmarks import generators
from tests.benchmarks.timing import apart, best_of
from tests.support.command import EXAMPLE

COPY = """
import os, shutil, sys
shutil.copyfile(sys.argv[1], sys.argv[2])
os.fsync(os.open(sys.argv[2], os.O_WRONLY))
"""


def write_heavy(model, path):
    onnx.save(generators.with_weights(onnx.load(model), 10**9), path)


def write_irregular(path):
    onnx.save(generators.irregular(20_000), path)


def row(work, ours, theirs):
    print(f"| {work} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.2f} |", flush=True)


def main(folder, model=EXAMPLE, irregular=None):
    def fold(path):
        return ["-m", "graphfold", "fold", path, "-o", folder / f"{Path(path).stem}.out.onnx"]

    def view(path):
        return ["-m", "graphfold", "view", path, "-o", folder / "out.html"]

    print("| Work, and what it is held against | Time | Against | Ratio |\n|---|--:|--:|--:|")
    light, imports = best_of(9, fold(model), ["-c", "import numpy, google.protobuf.message"])
    row("`fold`, against importing NumPy and protobuf", light.seconds, imports.seconds)

    apart(write_heavy, model, heavy := folder / "heavy.onnx")
    copying = ["-c", COPY, heavy, folder / "copy.onnx"]
    folded, copied, viewed = best_of(3, fold(heavy), copying, view(heavy))
    added = folded.seconds - light.seconds
    row("What 1 GB of weights add to `fold`, against a copy", added, copied.seconds)

    if irregular is None:
        apart(write_irregular, irregular := folder / "irregular.onnx")
    page, outline = best_of(5, view(irregular), fold(irregular))
    row("`view` on 20,000 irregular nodes, against `fold`", page.seconds, outline.seconds)
    print(
        f"\nPeak with the weights: fold {folded.megabytes:.0f} MB, view {viewed.megabytes:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
