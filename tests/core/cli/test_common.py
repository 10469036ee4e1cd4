import json
import shutil

import pytest

from graphfold.analysis.frequent import search
from graphfold.analysis.frequent.cluster import cluster
from graphfold.analysis.frequent.database import Database
from graphfold.analysis.frequent.reading import read_graphs
from tests.support.cluster import dask_cluster
from tests.support.command import EXAMPLE, graphfold, refusal
from tests.support.sketch import Sketch, save, transformer

TRIANGLE = "v 0 1\nv 1 1\nv 2 2\ne 0 1 5\ne 1 2 5\ne 2 0 5\n"
GSPAN = f"t # 0\n{TRIANGLE}t # 7\n{TRIANGLE}\nt # 9\nv 0 1\nv 1 1\ne 0 1 5\nt # -1\n"


@pytest.fixture
def zoo(tmp_path):
    for depth in (2, 3):
        save(transformer(depth)[0].onnx(), tmp_path / "zoo" / f"deep{depth}.onnx")
    shutil.copy(EXAMPLE, tmp_path / "zoo")
    (tmp_path / "zoo" / "notes.txt").write_text("not a model")
    return tmp_path / "zoo"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gspan_file_gives_every_pattern(encoding, tmp_path):
    (path := tmp_path / "set").write_bytes(GSPAN.replace("\n", "\r\n").encode(encoding))
    done = graphfold("common", path, "--min-support=50%", "--count", "--report", tmp_path / "r")
    patterns = list(map(json.loads, (tmp_path / "r").read_text().splitlines()))
    assert (done.stdout, len(patterns)) == ("5\n", 5)
    edge = {"support": 3, "nodes": [1, 1], "edges": [[0, 1, 5]], "graphs": [0, 7, 9], "covered": 6}
    assert edge in patterns


def test_models_give_closed_bounded_ranked_patterns_and_skip_other_files(zoo, tmp_path):
    done = graphfold("common", zoo, "--min-support=2", "--report", tmp_path / "r")
    assert "skipped" in done.stderr
    assert "notes.txt" in done.stderr
    assert "Softmax" in done.stdout
    assert "in bert24, deep2, deep3" in done.stdout
    patterns = list(map(json.loads, (tmp_path / "r").read_text().splitlines()))
    assert max(len(pattern["nodes"]) for pattern in patterns) == 7
    assert [p["covered"] for p in patterns] == sorted(
        (p["covered"] for p in patterns), reverse=True
    )
    assert int(graphfold("common", zoo, "--min-support=2", "--no-closed", "--count").stdout) > len(
        patterns
    )


def test_a_tensor_that_every_layer_reads_is_left_out_unless_asked_for(tmp_path):
    sketch = Sketch()
    mask = sketch.add("Neg", None)
    for _ in range(80):
        sketch.add("Softmax", sketch.add("Add", None, mask))
    arguments = [
        "common",
        save(sketch.onnx(), tmp_path / "m"),
        "--min-support=1",
        "--no-closed",
        "--count",
    ]
    assert graphfold(*arguments).stdout == "1\n"
    assert graphfold(*arguments, "--max-fanout=0", "--max-nodes=3").stdout == "4\n"


def test_bad_input_is_named(zoo, tmp_path):
    (path := tmp_path / "set").write_text(GSPAN.replace("e 2 0", "e 2 8"))
    assert "line 7: 'e 2 8 5'" in refusal("common", path, "--min-support=1")
    assert "notes.txt" in refusal("common", zoo / "notes.txt", "--min-support=1")
    path.write_text(GSPAN)
    assert "together" in refusal("common", path, EXAMPLE, "--min-support=1")
    assert "this is the input" in refusal("common", path, "--min-support=1", "--report", path)
    graphfold("common", path, "--min-support=0", status=2)


def test_a_cluster_finds_the_same_even_if_a_worker_is_killed(zoo, tmp_path):
    query = search.Query(Database(read_graphs([zoo])[0], True, 2), 2, max_nodes=7, budget=1500)
    with search.threads(query, 1) as workers:
        expected = [batch.patterns for batch in search.mine(query, workers)]
    assert len(expected) > 40
    with dask_cluster(tmp_path) as (address, processes):
        arguments = ["common", zoo, "--min-support=2", "--count"]
        static = graphfold(*arguments, "--cluster", address, "--assign=equal")
        assert static.stdout == graphfold(*arguments).stdout
        found = []
        with cluster(query, address) as workers:
            for batch in search.mine(query, workers):
                found.append(batch.patterns)
                if len(found) == 10:
                    processes[0].kill()
    assert found == expected
