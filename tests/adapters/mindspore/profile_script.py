"""Profile a network and its training step, and save their graphs, in the current folder."""

import sys
from pathlib import Path

import mindspore
import numpy as np
from mindspore import nn, ops, profiler


class Block(nn.Cell):
    def __init__(self):
        super().__init__()
        self.up, self.down = nn.Dense(8, 8), nn.Dense(8, 8)

    def construct(self, x):
        return x + self.down(ops.relu(self.up(x))) * x


def profile(name, cell, *inputs):
    handler = profiler.tensorboard_trace_handler(name)
    with profiler.profile(activities=[profiler.ProfilerActivity.CPU], on_trace_ready=handler):
        for _ in range(3):
            cell(*inputs).asnumpy()
    Path(f"{name}.pb").write_bytes(cell.get_func_graph_proto())


if __name__ == "__main__":
    mindspore.set_context(mode=mindspore.GRAPH_MODE)
    net = nn.SequentialCell([Block() for _ in range(3)])
    x = mindspore.Tensor(np.ones((2, 8), np.float32))
    if sys.argv[1] == "forward":
        profile("forward", net, x)
        mindspore.export(net, x, file_name="forward", file_format="MINDIR")
    else:
        optimizer = nn.SGD(net.trainable_params(), 1e-4)
        profile(
            "training", nn.TrainOneStepCell(nn.WithLossCell(net, nn.MSELoss()), optimizer), x, x
        )
