"""Measure the summary hook against the time MindSpore takes to compile a transformer's training.

python -m tests.benchmarks.hook [LAYERS...]

The hook's cost is below the noise between two compilations, so it is measured by itself. A record
that closes straight after its graph is the worst case: no training hides the fold.

Needs the `test` and `mindspore` extras.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import mindspore as ms
import numpy as np
from mindspore import nn, ops
from mindspore.train.summary._summary_adapter import package_graph_event

import graphfold
from graphfold.hosts.mindspore.jobs import RunFolds
from graphfold.options import Options

WIDTH, ROUNDS = 32, 3


class Layer(nn.Cell):
    def __init__(self):
        super().__init__()
        self.attention = nn.MultiheadAttention(WIDTH, 4)
        self.first_norm, self.second_norm = nn.LayerNorm((WIDTH,)), nn.LayerNorm((WIDTH,))
        self.up, self.down = nn.Dense(WIDTH, 4 * WIDTH), nn.Dense(4 * WIDTH, WIDTH)

    def construct(self, x):
        normed = self.first_norm(x)
        x = x + self.attention(normed, normed, normed)[0]
        return x + self.down(ops.relu(self.up(self.second_norm(x))))


def clocks():
    """Wall time, and the CPU time of this process and of the children it has waited for."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def record(step, folder):
    """Seconds in `record()`, and from the summary's last write until the record has closed."""
    with ms.SummaryRecord(str(folder), network=step) as summary:
        started = time.perf_counter()
        summary.record(1)
        paused = time.perf_counter() - started
    return np.array([paused, time.time() - Path(summary.log_dir).stat().st_mtime])


def fold_cpu(event, folder):
    """Measured here, as MindSpore's writer spins and would drown the figure."""
    started = clocks()
    run = RunFolds(folder, Options())
    run.add(event)
    run.advance()
    run.finish()
    return (clocks() - started)[1]


def measure(layers, scratch):
    net = nn.SequentialCell([Layer() for _ in range(layers)])
    step = nn.TrainOneStepCell(nn.WithLossCell(net, nn.MSELoss()), nn.Adam(net.trainable_params()))
    x = ms.Tensor(np.ones((8, 2, WIDTH), np.float32))
    started = clocks()
    step.set_train().compile(x, x)
    wall, cpu = clocks() - started
    event = package_graph_event(step.get_func_graph_proto()).SerializeToString()
    extras = []
    for turn in range(ROUNDS):
        plain = record(step, scratch / f"plain{turn}")
        graphfold.enable_mindspore_hook()
        hooked = record(step, scratch / f"hooked{turn}")
        graphfold.disable_mindspore_hook()
        extras.append([*(hooked - plain), fold_cpu(event, scratch)])
    [folded] = (scratch / "hooked0").glob("*.folded.pb")
    nodes = len(graphfold.fold(folded).report["graphs"][0]["nodes"])
    medians = map(statistics.median, zip(*extras, strict=True))
    shares = zip(medians, (wall, wall, cpu), strict=True)
    costs = " | ".join(f"{extra:.2f} s ({extra / whole:.1%})" for extra, whole in shares)
    return f"| {layers} | {nodes:,} | {wall:.1f} s | {cpu:.1f} s | {costs} |"


def main(*depths):
    ms.set_context(mode=ms.GRAPH_MODE)
    print("| Layers | Nodes | Compile | Compile CPU | Added to record | To close | Fold CPU |")
    print("|--:" * 7 + "|")
    for layers in map(int, depths or (12, 48)):
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(layers, Path(scratch)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
