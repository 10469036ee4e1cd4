"""Switches the hook on and off after MindSpore's import, and makes it fail."""

import sys
import tempfile

import mindspore as ms
from mindspore.train.summary._writer_pool import WriterPool
from mindspore_training import compiled, record

import graphfold
from graphfold.hosts.mindspore import jobs

untouched = dict(vars(WriterPool))
graphfold.enable_mindspore_hook()
graphfold.enable_mindspore_hook()

ms.set_context(mode=ms.PYNATIVE_MODE)
record("pynative", compiled(2))
record("pynative_again", compiled(2))

ms.set_context(mode=ms.GRAPH_MODE)
cell = compiled(3)
record("on", cell)

graphfold.enable_mindspore_hook(miner="absent")
record("bad_miner", cell)
graphfold.enable_mindspore_hook()

tempfile.tempdir = "absent"
record("no_scratch", cell)
tempfile.tempdir = None

jobs.PATIENCE_SECONDS = 0
record("impatient", cell)

graphfold.disable_mindspore_hook()
graphfold.disable_mindspore_hook()
record("off", cell)
sys.exit(dict(vars(WriterPool)) != untouched)
