import onnx
import pytest

import graphfold
from tests.support.command import EXAMPLE


def test_a_path_bytes_and_a_message_fold_alike_and_stay_untouched(tmp_path):
    proto = onnx.load(EXAMPLE)
    folded = graphfold.fold(proto)
    assert folded.report == graphfold.fold(EXAMPLE).report
    assert folded.to_bytes() == graphfold.fold(EXAMPLE.read_bytes()).to_bytes()
    assert folded.to_proto() == onnx.load(folded.save(tmp_path / "out.onnx")[0])
    assert folded.to_proto() != proto == onnx.load(EXAMPLE)


def test_mistakes_raise_the_documented_errors():
    with pytest.raises(graphfold.GraphfoldError, match="needs a path"):
        graphfold.fold(EXAMPLE.read_bytes()).save()
    with pytest.raises(ValueError, match="scopes must be one of"):
        graphfold.fold(EXAMPLE, scopes="drop")
    with pytest.raises(TypeError, match="not int"):
        graphfold.fold(3)
