import re
import shutil

import pytest

import graphfold
from graphfold.errors import GraphfoldError
from graphfold.loading import read_model
from graphfold_adapters.mindspore.naming import folded_path
from tests.adapters.mindspore.samples import (
    LINEAGE,
    OPENING,
    RUN,
    SUMMARY,
    all_into,
    chain,
    graph_record,
    record,
    wrapped,
    write_summary,
)

TRAIN, EVAL = chain(5, "12_3_nn_wrap_TrainOneStepCell_construct_7"), chain(3, "Net_construct_9")


def sizes(model):
    return [len(graph) for graph in model.graphs]


def test_a_real_run(tmp_path, caplog):
    run = shutil.copytree(RUN, tmp_path / "运行 1")
    model = read_model(run)
    model.apply([all_into("Box", model.graphs[0])])
    [written] = model.save(None)
    assert written.parent == run
    assert re.fullmatch(r"TrainOneStepCell-[0-9a-f]{8}\.folded\.pb", written.name)
    assert read_model(written).was_folded
    assert (run / SUMMARY.name).read_bytes() == SUMMARY.read_bytes()
    for again in (read_model(run), read_model(run / SUMMARY.name)):
        assert (sizes(again), again.was_folded, again.save(None)) == ([248], False, [written])
    assert not caplog.records


def test_the_name_does_not_matter(tmp_path):
    assert sizes(read_model(shutil.copy(SUMMARY, tmp_path / "graph.ONNX"))) == [248]
    assert sizes(read_model(SUMMARY.read_bytes())) == [248]


@pytest.fixture
def runs(tmp_path):
    root = tmp_path / "runs"
    write_summary(root / "a/rank_0", graph_record(TRAIN), graph_record(EVAL), graph_record(TRAIN))
    write_summary(root / "a/rank_1", graph_record(TRAIN))
    write_summary(root / "b", graph_record(chain(6, TRAIN.name)), name="first")
    write_summary(root / "b", graph_record(chain(7, TRAIN.name)), name="resumed")
    write_summary(root / "scalars", record(5, b"loss"))
    return root


def test_each_graph_is_folded_once_and_goes_to_each_of_its_runs(runs):
    model = read_model(runs)
    assert sizes(model) == [5, 3, 6, 7]
    assert [graph.name[:-9] for graph in model.graphs] == [
        "a/rank_0/TrainOneStepCell",
        "a/rank_0/Net",
        "b/TrainOneStepCell",
        "b/TrainOneStepCell",
    ]
    written = model.save(None)
    assert sorted(written) == sorted(runs.rglob("*.pb"))
    assert len(written) == 5
    assert folded_path(runs / "a/rank_1", TRAIN.SerializeToString()).read_bytes() == wrapped(TRAIN)


def test_several_graphs_go_to_a_folder_that_mirrors_the_runs(runs, tmp_path):
    model = read_model(runs)
    mirrored = [path.relative_to(tmp_path / "out") for path in model.save(tmp_path / "out")]
    assert not list(runs.rglob("*.pb"))
    assert mirrored == [path.relative_to(runs) for path in model.save(None)]
    (tmp_path / "file").touch()
    with pytest.raises(GraphfoldError, match="name a folder"):
        model.save(tmp_path / "file")


def test_one_graph_goes_to_the_file_named_but_never_over_the_summary(tmp_path):
    summary = write_summary(tmp_path, graph_record(EVAL))
    model = read_model(tmp_path)
    assert model.save(tmp_path / "out.pb") == [tmp_path / "out.pb"]
    assert (tmp_path / "out.pb").read_bytes() == wrapped(EVAL)
    with pytest.raises(GraphfoldError, match="this is the input"):
        model.save(summary)


@pytest.mark.parametrize("name", ["", "../../up", "summary.1", "网络", "x" * 5000])
def test_any_graph_name_gives_a_plain_file_name(name, tmp_path):
    path = folded_path(tmp_path, chain(1, name).SerializeToString())
    assert path.parent == tmp_path
    assert re.fullmatch(r"\w{1,60}-[0-9a-f]{8}\.folded\.pb", path.name, re.ASCII)


@pytest.mark.parametrize(
    ("offset", "left"),
    [(-10, [5, 3]), (1, [3]), (9, [3]), (60, [3])],
    ids=["opening", "length", "length checksum", "graph"],
)
def test_a_damaged_record_is_left_out(offset, left, tmp_path, caplog):
    tensor = record(5, bytes(3 << 20))
    summary = write_summary(tmp_path, graph_record(TRAIN), tensor, graph_record(EVAL))
    data = bytearray(summary.read_bytes())
    data[len(OPENING) + offset] ^= 0xFF
    summary.write_bytes(data)
    assert sizes(read_model(tmp_path)) == left
    assert "left out 1 damaged record" in caplog.text


@pytest.mark.parametrize("kept", [3, 12, 50, -1])
def test_a_summary_still_being_written(kept, tmp_path, caplog):
    write_summary(tmp_path, graph_record(TRAIN), graph_record(EVAL)[:kept])
    assert sizes(read_model(tmp_path)) == [5]
    assert "unfinished last record" in caplog.text


def test_no_graph(tmp_path):
    with pytest.raises(GraphfoldError, match="only in graph mode"):
        read_model(write_summary(tmp_path, record(5, b"loss")))
    with pytest.raises(GraphfoldError, match="a lineage file holds no graph"):
        read_model(LINEAGE)


def test_logs_and_checkpoints_are_kept_but_results_are_written_again(tmp_path):
    run = shutil.copytree(RUN, tmp_path / "run")
    (run / "net-1_10.ckpt").write_bytes(b"weights")
    kept = [*run.glob("events.*"), run / "net-1_10.ckpt"]
    for source in (tmp_path, run / SUMMARY.name):
        folded = graphfold.fold(source)
        for path in kept:
            for write in (folded.save, folded.save_report):
                with pytest.raises(GraphfoldError, match="this is the input"):
                    write(path)
        folded.save_report(run / "report.json")
        folded.save()
