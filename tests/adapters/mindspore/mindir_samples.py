"""Small MindIR files, built for the tests."""

from graphfold_adapters.mindspore.mindir.schema import ModelProto


def node(made, operator, *inputs, **fields):
    return {"output": [made], "op_type": operator, "input": inputs, **fields}


def model(*nodes, functions=(), parameters=()):
    graph = {"name": "net", "node": nodes, "input": [{"name": "x"}], "parameter": parameters}
    return ModelProto(
        ir_version=b"1.1",
        producer_name=b"MindSpore",
        graph=graph,
        functions=functions,
        primitives=[{"name": "Mul:1", "op_type": "Mul", "attribute": [{"name": "k", "i": 3}]}],
    ).SerializeToString()


def stack(location=None):
    """Four blocks, each with a weight, a constant and a call."""
    shape = {"name": "shape", "tensors": [{"dims": [2, -1], "data_type": 1}]}
    two = {"name": "value", "tensors": [{"data_type": 1, "raw_data": b"\0\0\0@"}]}
    nodes, last = [node("two", "Constant", attribute=[two])], "x"
    for at in range(4):
        name = f"Default/Mul-op{at}"
        nodes += [
            node(f"m{at}", "REF::Mul:1", last, f"net:w{at}", "two", domain=name, attribute=[shape]),
            node(f"t{at}", "Tanh", f"m{at}", domain=""),
            node(f"c{at}", "REF::f", f"t{at}"),
            node(f"a{at}", "Add", f"c{at}", last, domain=f"Default/加-op{at}"),
        ]
        last = f"a{at}"
    stored = {"external_data": {"location": location}} if location else {}
    weights = [{"name": f"net:w{at}", "dims": [2], "data_type": 1, **stored} for at in range(4)]
    body = {"name": "f", "input": [{"name": "f:y"}], "node": [node("r", "ReLU", "f:y")]}
    return model(*nodes, functions=[body], parameters=weights)
