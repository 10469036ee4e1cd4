"""Trains a small network in the current folder by every route, with no mention of graphfold.

`mindspore_switching.py` borrows its pieces.
"""

import os
import time
from pathlib import Path

import mindspore as ms
import numpy as np
from mindspore import nn

X, Y = np.ones((4, 8), np.float32), np.zeros((4, 8), np.float32)


class Residual(nn.Cell):
    def __init__(self):
        super().__init__()
        self.body = nn.SequentialCell(nn.Dense(8, 8), nn.ReLU(), nn.Dense(8, 8), nn.Tanh())

    def construct(self, x):
        return x + self.body(x)


def network(depth):
    return nn.SequentialCell([Residual() for _ in range(depth)])


def compiled(depth):
    cell = network(depth)
    cell(ms.Tensor(X))
    return cell


def record(folder, cell, **options):
    with ms.SummaryRecord(folder, network=cell, **options) as summary:
        summary.record(1)
        summary.record(2)


def folds(folder):
    return sorted(Path(folder).glob("*.folded.pb"))


def main():
    ms.set_context(mode=ms.GRAPH_MODE)
    net = network(4)
    model = ms.Model(net, nn.MSELoss(), nn.Momentum(net.trainable_params(), 0.01, 0.9))
    data = ms.dataset.NumpySlicesDataset((X, Y), shuffle=False).batch(2)
    model.train(1, data, callbacks=[ms.SummaryCollector("collector")], dataset_sink_mode=False)
    print("collector:", len(folds("collector")))

    # As a resumed run or another rank does, this adds to a folder that is in use.
    evaluation = compiled(3)
    record("collector", evaluation, file_prefix="eval")
    print("eval:", len(folds("collector")))

    graphs = [compiled(depth).get_func_graph_proto() for depth in (2, 3, 4)]
    with ms.SummaryRecord("many") as summary:
        for graph in graphs * 2:
            summary.add_value("graph", "net", graph)
        summary.record(1)
    print("many:", len(folds("many")))

    folder = Path("unclosed").absolute()
    summary = ms.SummaryRecord("unclosed", network=evaluation)
    os.chdir("many")
    summary.record(1)
    for _ in range(600):
        if folds(folder):
            break
        time.sleep(0.05)
    print("while open:", len(folds(folder)))
    summary.add_value("graph", "net", graphs[0])
    summary.record(2)


if __name__ == "__main__":
    main()
