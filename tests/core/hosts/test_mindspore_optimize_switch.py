from graphfold.loading import read_model
from graphfold_adapters.mindspore import schema
from tests.adapters.mindspore.samples import all_into, chain, wrapped


def test_an_optimizer_node_keeps_its_mark_in_any_box():
    proto = chain(2)
    proto.node[0].full_name = "Default/optimizer-Adam/Mul-op0"
    for box, name in (
        ("Forward", "Forward/optimizer-Mul-op0"),
        ("Gradients", "Gradients/Mul-op0"),
        ("optimizer", "optimizer/Mul-op0"),
    ):
        model = read_model(wrapped(proto))
        model.apply([all_into(box, model.graphs[0])])
        nodes = schema.ModelProto.FromString(model.to_bytes()).graph.node
        assert [node.full_name for node in nodes] == [name, f"{box}/ReLU-op0"]
        assert read_model(model.to_bytes()).to_bytes() == wrapped(proto)
