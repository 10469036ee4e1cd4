import subprocess
import sys

import onnx
import pytest
from google.protobuf import text_format

from graphfold.errors import GraphfoldError
from graphfold.loading import read_model
from graphfold.sdk import Edges, Source
from graphfold_adapters.tensorflow import graphfold_read
from tests.adapters.tensorflow import graphs
from tests.adapters.tensorflow.graphs import build, from_text, tf, v1


def rows(graph):
    edges = graph.edges
    columns = edges.sources, edges.outputs, edges.targets, edges.ports
    return list(zip(*(column.tolist() for column in columns), strict=True))


def test_edges_and_scopes():
    graph = from_text("""
        node { name: "a/b" op: "Split" }
        node { name: "a/b/c" op: "NoOp" }
        node { name: "a/d" op: "AddV2" input: ["a/b:1", "a/b", "^a/b/c"] }""").graphs[0]
    assert graph.scopes == ["a/b", "a/b", "a"]
    assert rows(graph) == [(0, 1, 2, 0), (0, 0, 2, 1), (1, 0, 2, Edges.CONTROL)]


def test_only_edges_out_of_next_iteration_are_feedback():
    graph = read_model(build(graphs.training)).graphs[0]
    expected = [graph.operators[source] == "NextIteration" for source in graph.edges.sources]
    assert any(expected)
    assert graph.edges.feedback.tolist() == expected


def test_feeds_fetches_and_variables_are_pinned_but_bookkeeping_is_not():
    def make(x):
        graphs.training(x)
        v1.placeholder(tf.resource, (), name="captured")

    graph = read_model(build(make)).graphs[0]
    pinned = {graph.names[node]: graph.operators[node] for node in graph.pinned}
    assert {"x", "y", "train", "init"} <= set(pinned)
    assert "captured" not in pinned
    variables = {"VarHandleOp", "ReadVariableOp"}
    assert set(pinned.values()) == {"Placeholder", "Identity", "NoOp"} | variables


def test_copies_left_by_training_are_not_pinned():
    def make(x):
        with tf.name_scope("adam"):
            for _ in range(9):
                tf.identity(x)
        with tf.name_scope("head"):
            tf.identity(x)
        tf.identity(x, name="gradients/add_grad/tuple/control_dependency_1")
        for _ in range(9):
            tf.identity(x)

    graph = read_model(build(make)).graphs[0]
    assert [graph.scopes[node] for node in graph.pinned] == ["", "head", *[""] * 9]


def test_functions_are_the_bodies_of_their_callers():
    graph_def = build(graphs.calling)
    main, *functions = read_model(graph_def).graphs
    assert [f.name for f in functions] == [f.signature.name for f in graph_def.library.function]
    assert not any(function.pinned for function in functions)
    ((outer,),) = main.bodies.values()
    ((otherwise, then),) = outer.bodies.values()
    assert "Neg" in otherwise.operators
    ((inner,),) = then.bodies.values()
    top = inner.operators.index("TopKV2")
    read_outputs = {(inner.operators[t], o) for s, o, t, port in rows(inner) if s == top}
    assert read_outputs == {("AddV2", 0), ("Cast", 1)}


def test_outputs_of_unknown_operators_stay_distinct():
    function = from_text("""library { function { signature { name: "f" input_arg { name: "x" } }
        node_def { name: "a" op: "Custom" input: "x" }
        node_def { name: "b" op: "AddN" input: ["a:p:0", "a:p:1", "a:q:0"] } } }""").graphs[1]
    assert [output for _, output, _, _ in rows(function)] == [0, 1, 2]


def test_a_recursive_function_is_not_its_own_body():
    main, f, g = from_text("""
        node { name: "call" op: "f" }
        library {
          function { signature { name: "f" } node_def { name: "n" op: "g" } }
          function { signature { name: "g" } node_def { name: "n" op: "f" } } }""").graphs
    assert (main.bodies, f.bodies, g.bodies) == ({0: [f]}, {}, {})


def details_by_name(make):
    graph = read_model(build(make)).graphs[0]
    return {name: graph.details(node) for node, name in enumerate(graph.names)}


def test_like_layers_have_equal_attributes():
    details = details_by_name(graphs.training)
    assert details["w0"].attributes == details["w1"].attributes
    assert details["while/Enter"].attributes == details["while_1/Enter"].attributes
    assert [tensor.type for tensor in details["w0"].parameters] == ["float32[5,5]"]
    assert [tensor.type for tensor in details["x"].inputs] == ["float32[?,5]"]
    assert [tensor.type for tensor in details["y"].outputs] == ["float32[?,5]"]


@pytest.mark.parametrize(
    ("value", "dtype", "text"),
    [
        (0.1, tf.float32, "float32[] [0.1]"),
        ([1, 2], tf.int64, "int64[2] [1, 2]"),
        (1.5, tf.float16, "float16[] [1.5]"),
        (1 + 2j, tf.complex64, "complex64[] [(1+2j)]"),
        (["a, b"], tf.string, "string[1] ['a, b']"),
        ([0] * 17, tf.int32, "int32[17]"),
    ],
)
def test_only_small_constants_show_their_values(value, dtype, text):
    details = details_by_name(lambda x: tf.constant(value, dtype, name="c"))
    assert details["c"].attributes["value"] == text


def test_a_constant_reads_the_same_however_it_is_stored():
    def make(x):
        tf.constant(0.1, shape=[3], name="listed")
        tf.constant([0.1] * 3, name="raw")

    details = details_by_name(make)
    assert details["listed"].attributes == details["raw"].attributes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_text_as_editors_and_shells_save_it(encoding, newline):
    def make(x):
        graphs.calling(x)
        for value in ("inf", "-inf", "nan", "1e-7"):
            tf.constant(float(value))

    graph_def = build(make)
    text = f"# op_type: none\n{text_format.MessageToString(graph_def)}".replace("\n", newline)
    written = text_format.Parse(read_model(text.encode(encoding)).to_bytes(), v1.GraphDef())
    assert text_format.MessageToString(written) == text_format.MessageToString(graph_def)


def test_unknown_fields_are_warned_of_in_text_and_kept_in_binary(caplog):
    assert from_text('node { name: "a" op: "NoOp" novel { n: 1 } }').graphs[0].names == ["a"]
    assert "'novel'" in caplog.text
    data = build(graphs.stack).SerializeToString() + b"\xf8\x07\x01"
    assert read_model(data).to_bytes() == data


def test_a_graph_with_no_node():
    assert len(read_model(tf.Graph().as_graph_def()).graphs[0]) == 0


def test_a_binary_graph_that_is_also_valid_text():
    graph_def = v1.GraphDef()
    graph_def.node.add(name="placeholder", op="Placeholder")
    assert read_model(graph_def).graphs[0].names == ["placeholder"]


def test_other_formats_are_not_claimed():
    graph = onnx.helper.make_graph([onnx.helper.make_node("Relu", ["x"], ["y"])], "g", [], [])
    model = onnx.helper.make_model(graph)
    anf_graph = b"\x0a\x13\x0a\x03\x0a\x01x\x12\x02n1\x1a\x04ReLU\x22\x02ab"
    files = [b"", anf_graph, b"\x08\x01\x22\x15" + anf_graph, b"\x0a\x050.1.1\x3a\x00"]
    files += [b'node { input { name: "x" } name: "1" op_type: "ReLU" }', str(graph).encode()]
    files += [model.SerializeToString(), text_format.MessageToString(model).encode()]
    assert [data for data in files if graphfold_read(Source(data=data))] == []


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            b'node { name: "a" op: "A" } node { name: "a" op: "B" }',
            "'a' has the name of an earlier node",
        ),
        (b'node { name: "a" op: "A" input: "b:1" }', "node 'a' reads 'b:1', which nothing"),
        (b'node { name: "a" op: "A" input: "^b" }', "node 'a' reads '\\^b'"),
        (b'node { name: "a" op: "A" } node { name: "b" op: "B" input: "a:x" }', "reads 'a:x'"),
        (b'node { name: "a" op: "A" input: "a" }', "'a' feeds itself"),
        (b'node { name: "a" op: "A" ', "not valid as a TensorFlow GraphDef"),
        (b"\x0a\x06\x0a\x01\xff\x12\x01A", "UTF-8|damaged"),
        (b"\x0a\x16\x0a\x01a\x12\x01A", "cut off"),
        (
            b'library { function { signature { name: "f" } node_def { name: "a" input: "b" } } }',
            "node 'a' reads 'b', which nothing makes, in graph 'f'",
        ),
    ],
)
def test_bad_input_gives_one_line(data, message):
    with pytest.raises(GraphfoldError, match=message) as caught:
        read_model(data)
    assert "\n" not in str(caught.value)


def test_reading_does_not_import_tensorflow():
    script = """
import sys
from graphfold.loading import read_model
from graphfold.sdk import Source
read_model(Source(data=b'node { name: "a" op: "NoOp" }'))
sys.exit("tensorflow" in sys.modules or "tensorboard" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)
