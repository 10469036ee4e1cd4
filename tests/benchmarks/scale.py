"""The whole fold command on very large graphs, against the least that any Python tool must do.

python -m tests.benchmarks.scale [FOLDER TO KEEP THE MODELS IN]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks import generators

FLOOR = """
import onnx, sys
model = onnx.load(sys.argv[1])
for node in model.graph.node:
    node.name, node.op_type, list(node.input), list(node.output)
onnx.save(model, sys.argv[2])
"""


def write(kind, nodes, path):
    path.write_bytes(generators.to_onnx(getattr(generators, kind)(nodes)).SerializeToString())


def measure(*arguments):
    """Seconds, peak gigabytes and standard output."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1e6, printed


def main(folder):
    print(
        "| Graph | Nodes | To read | Fold | Floor | Ratio | Peak |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for kind in ("inference", "training"):
        for nodes in (100_000, 1_000_000):
            model, output = Path(folder, f"{kind}{nodes}.onnx"), Path(folder, "out.onnx")
            if not model.exists():
                with ProcessPoolExecutor(1) as apart:  # a child starts with its parent's peak
                    apart.submit(write, kind, nodes, model).result()
            floor = measure("-c", FLOOR, model, output)[0]
            seconds, peak, printed = measure("-m", "graphfold", "fold", model, "-o", output)
            size, to_read = re.search(r"([\d,]+) nodes \S+ ([\d,]+) to read", printed).groups()
            times = f"{seconds:.1f} s | {floor:.1f} s | {seconds / floor:.1f}"
            print(f"| {kind} | {size} | {to_read} | {times} | {peak:.2f} GB |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if sys.argv[1:] else scratch)
