"""What a summary's graph is called, and the file that its fold goes to."""

import hashlib
import re
from pathlib import Path

from graphfold_adapters.mindspore.schema import GraphTitle
from graphfold_adapters.protobuf.parsing import parse_binary

_MAX_TITLE = 60  # characters, as it becomes the name of a file
_DIGEST_DIGITS = 8
# MindSpore calls a graph something like 35_17_mindspore_nn_wrap_TrainOneStepCell_construct_257.
_CELL = re.compile(r"(?<![A-Za-z0-9])[A-Z]\w*?(?=_construct)")


def graph_label(graph: bytes) -> str:
    """The cell's name, and a digest that tells graphs of one cell apart: `LeNet-3fa9c1d2`."""
    name = str(parse_binary(GraphTitle(), graph, "a MindSpore graph").name)
    # No dots: MindInsight takes any file with `summary.` and a digit in its name for a summary.
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-4 * _MAX_TITLE :]
    title = cell[0] if (cell := _CELL.search(plain)) else plain
    digest = hashlib.sha256(graph).hexdigest()[:_DIGEST_DIGITS]
    return f"{title[-_MAX_TITLE:] or 'graph'}-{digest}"


def folded_path(run: Path, graph: bytes) -> Path:
    """Where in a run's folder the fold of a serialised, not yet folded GraphProto goes."""
    return run / f"{graph_label(graph)}.folded.pb"
