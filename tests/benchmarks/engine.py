"""Measure the message-passing engine's memory and speed; exit with 1 if either misses its bar.

python -m tests.benchmarks.engine

Memory is the tracemalloc peak from before the engine is built until its first run ends. That
counts NumPy's buffers in every thread and the edge index, but not the pages of mapped files.

Needs the `test` extra.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from graphfold.analysis.similar.engine import Engine, Layer

MIB = 1 << 20


def mapped(path, shape):
    array = np.memmap(path, np.float64, "w+", shape=shape)
    array[:] = 0.5
    return array


def gate(source, target, data):
    return source / (1 + np.exp(-(source + target + data)))


def memory(random, scratch):
    budget, size, width = 32 * MIB, 40_000, 128
    count = 10 * budget // (8 * width)
    data = mapped(scratch / "data", (count, width))
    features, out = (mapped(scratch / name, (size, width)) for name in ("features", "out"))
    sources, targets = random.integers(size, size=(2, count))
    layer = Layer(lambda own, gathered: np.maximum(own + gathered, 0), gate)
    print("| Graph | Edge data | Budget | Peak |\n|---|--:|--:|--:|")
    peaks = []
    for name, ends in (("uniform", targets), ("every edge into one hub", np.zeros_like(targets))):
        tracemalloc.start()
        Engine(size, sources, ends, data, budget=budget).run(layer, features, out)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes = " | ".join(f"{value / MIB:.1f} MiB" for value in (data.nbytes, budget, peaks[-1]))
        print(f"| {name} | {sizes} |")
    return max(peaks) <= budget


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def speed(random, size, count, width):
    sources, targets = random.integers(size, size=(2, count))
    weights, features = random.random(count), random.random((size, width))
    matrix = csr_array((weights, (targets, sources)), shape=(size, size))
    engine, layer = Engine(size, sources, targets, weights), Layer(lambda own, gathered: gathered)
    first = timed(engine.run, layer, features)
    np.testing.assert_allclose(engine.run(layer, features), matrix @ features)
    # Alternating the two spreads any other load on the machine over both.
    runs = [(timed(matrix.dot, features), timed(engine.run, layer, features)) for _ in range(9)]
    plain, fused = np.min(runs, axis=0)
    times = " | ".join(f"{seconds * 1000:.1f} ms" for seconds in (first, fused, plain))
    print(f"| {size:,} | {count:,} | {width} | {times} | {fused / plain:.2f}× |")
    return fused <= 1.5 * plain


def main():
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        passed = [memory(random, Path(scratch))]
    print("\n| Vertices | Edges | Width | First run | Later runs | SciPy | Ratio |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    cases = (40_000, 1_000_000, 4), (40_000, 1_000_000, 64), (100_000, 2_000_000, 64)
    passed += [speed(random, *case) for case in cases]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
