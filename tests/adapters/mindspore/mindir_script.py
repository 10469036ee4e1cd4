"""Runs the real MindSpore in a process of its own, as importing it slows protobuf for good.

`export FOLDER` writes small models. `run FILE...` saves each model's outputs as FILE.npy.
"""

import sys

import mindspore as ms
import numpy as np
from mindspore import nn, ops
from mindspore.train import serialization

INPUTS = [ms.Tensor(sign * np.arange(8, dtype=np.float32).reshape(2, 4)) for sign in (1, -1)]


class Stack(nn.Cell):
    def __init__(self):
        super().__init__()
        self.layers = nn.CellList([nn.Dense(4, 4) for _ in range(4)])

    def construct(self, x):
        for layer in self.layers:
            x = ops.tanh(layer(x)) * 0.5 + x
        return x


class Branching(nn.Cell):
    def __init__(self):
        super().__init__()
        self.left, self.right, self.step = Stack(), Stack(), Stack()

    def construct(self, x):
        outer = ops.sin(x)
        y = self.left(x) + outer if x.sum() > 0 else self.right(x) - outer
        count = ops.zeros((), ms.float32)
        while count < x.abs().mean():
            y = self.step(y)
            count = count + 1
        return y


def export(folder):
    def write(net, name, **options):
        ms.export(net, INPUTS[0], file_name=f"{folder}/{name}", file_format="MINDIR", **options)

    write(Stack(), "stack")
    write(Branching(), "branching")
    for mode in ("AES-GCM", "AES-CBC", "SM4-CBC"):
        write(Stack(), mode, enc_key=b"0123456789abcdef", enc_mode=mode)
    serialization.TOTAL_SAVE = 0  # the size above which weights are split off
    write(Stack(), "split")


def run(*paths):
    for path in paths:
        net = nn.GraphCell(ms.load(path))
        np.save(f"{path}.npy", [net(x).asnumpy() for x in INPUTS])


if __name__ == "__main__":
    ms.set_context(mode=ms.GRAPH_MODE)
    ms.set_seed(0)
    {"export": export, "run": run}[sys.argv[1]](*sys.argv[2:])
