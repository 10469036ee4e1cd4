import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphfold.loading import read_model
from graphfold_adapters.tensorflow.names import scopes_of, spell
from tests.adapters.tensorflow import graphs
from tests.adapters.tensorflow.graphs import (
    CASES,
    build,
    from_text,
    place,
    run,
    scatter,
    tf,
    v1,
)


def names(graph_def):
    return [node.name for node in graph_def.node]


@pytest.mark.parametrize("case", CASES)
def test_a_moved_graph_computes_the_same_and_is_restored_exactly(case):
    make, fetches = CASES[case]
    original = build(make)
    data = original.SerializeToString()
    model = read_model(data)
    assert not model.was_folded
    moved = scatter(model)
    np.testing.assert_allclose(run(moved, *fetches), run(original, *fetches), rtol=1e-5)
    restored = read_model(model.to_bytes())
    assert restored.was_folded
    assert restored.to_bytes() == data
    scatter(restored)
    assert restored.to_bytes() == model.to_bytes()


@pytest.mark.parametrize("case", CASES)
def test_restoring_survives_tensorflow_reordering_the_attributes(case):
    original = build(CASES[case][0])
    assert graphs.parsed(read_model(scatter(read_model(original)))) == original


def test_a_moved_node_is_annotated():
    node = place(read_model(build(graphs.stack)), {"Relu": "Block"}).node[5]
    assert node.name == "Block/Relu"
    notes = node.experimental_debug_info.original_node_names
    assert notes == ["_graphfold_name=Relu", "_graphfold_pattern=Block"]


@pytest.mark.parametrize("info", ["", 'original_node_names: "old" original_func_names: "f"'])
def test_debug_information_of_tensorflows_own_is_restored(info):
    model = from_text(f'node {{ name: "a" op: "Const" experimental_debug_info {{ {info} }} }}')
    before = model.to_bytes()
    place(model, {"a": "Box"})
    assert read_model(model.to_bytes()).to_bytes() == before


def test_a_moved_fetch_leaves_an_alias_at_the_end():
    original = build(graphs.stack)
    *nodes, alias = place(read_model(original), {"Relu_3": "Block"}).node
    assert len(nodes) == len(original.node)
    assert (alias.name, alias.op, alias.input) == ("Relu_3", "Identity", ["Block/Relu_3"])


def constants(*paths):
    return from_text("".join(f'node {{ name: "{path}" op: "Const" }}' for path in paths))


def test_a_node_named_like_its_scope_stays_so():
    moved = place(constants("a", "a/b"), {"a": "Box/a", "a/b": "Box/a"})
    assert names(moved) == ["Box/a", "Box/a/b"]


def test_no_node_takes_the_name_of_a_box_or_the_old_name_of_another():
    scopes = {"a/In": "Box", "b/In": "Box", "c": "Box/In", "d/c": "", "d/_e": ""}
    moved = place(constants(*scopes), scopes)
    assert names(moved) == ["Box/In_1", "Box/In_2", "Box/In/c", "c_1", "e"]


def test_a_box_gives_way_to_a_node_that_stays():
    assert names(place(constants("Box", "a"), {"a": "Box/In"})) == ["Box", "Box_1/In/a"]


PATHS = st.lists(st.sampled_from(["a", "b", "a_1"]), min_size=1, max_size=3).map("/".join)


@given(st.dictionaries(PATHS, st.none() | st.just("") | PATHS, min_size=1))
def test_any_placement_gives_unique_names_and_is_undone(targets):
    model = constants(*targets)
    before = model.to_bytes()
    moved = place(model, {name: scope for name, scope in targets.items() if scope is not None})
    assert len(set(names(moved))) == len(targets)
    assert read_model(model.to_bytes()).to_bytes() == before


def test_scopes_ignore_empty_parts():
    assert scopes_of(["a//b", "a/", "/c"]) == ["a", "a", ""]


@pytest.mark.parametrize("name", ["Layer×24", "_private", "a b/c:d", "注意力", "-", "<script>"])
def test_tensorflow_accepts_every_box_name(name):
    box = constants("a").scope_name(name)
    assert "/" not in box
    run(place(read_model(build(graphs.stack)), {"Relu": box}), "Relu_3:0")


def test_stacks_are_spelled_in_ascii():
    assert spell("Layer×24") == "Layer_x24"


@pytest.mark.parametrize("strip_defaults", [False, True])
def test_a_variable_keeps_its_state_under_a_new_name(strip_defaults):
    def make(x):
        w = v1.get_variable("w", initializer=7.0, use_resource=False)
        tf.identity(w, name="y")
        v1.global_variables_initializer()

    original = build(make)
    if strip_defaults:
        del next(node for node in original.node if node.name == "w").attr["shared_name"]
    data = original.SerializeToString()
    model = read_model(data)
    (graph,) = model.graphs
    graph.pinned = [n for n in graph.pinned if graph.names[n] != "w"]  # as in a SavedModel
    moved = scatter(model)
    with tf.Graph().as_default(), v1.Session() as session:
        # The second copy finds what the first one stored only if both file it under one name.
        tf.import_graph_def(original, name="")
        tf.import_graph_def(moved, name="moved")
        session.run("init")
        assert session.run("moved/y:0") == 7
    assert read_model(model.to_bytes()).to_bytes() == data


def test_stack_traces_follow_renames():
    model = from_text("""
        node { name: "a" op: "Const" }
        library { function { signature { name: "f" } node_def { name: "b" op: "Const" } } }
        debug_info {
          traces { key: "a" }
          name_to_trace_id { key: "a@" value: 1 }
          name_to_trace_id { key: "b@f" value: 2 }
          name_to_trace_id { key: "a@f" value: 3 } }""")
    before = model.to_bytes()
    info = place(model, {"a": "Box", "b": "Box"}).debug_info
    assert list(info.traces) == ["Box/a"]
    assert dict(info.name_to_trace_id) == {"Box/a@": 1, "Box/b@f": 2, "a@f": 3}
    assert read_model(model.to_bytes()).to_bytes() == before


def test_a_node_does_not_take_the_name_of_an_argument():
    model = from_text("""library { function { signature { name: "f" input_arg { name: "x" } }
        node_def { name: "a/x" op: "Neg" input: "x" } ret { key: "y" value: "a/x:y:0" } } }""")
    (function,) = place(model, {"a/x": ""}).library.function
    assert (function.node_def[0].input, function.ret["y"]) == (["x"], "x_1:y:0")
