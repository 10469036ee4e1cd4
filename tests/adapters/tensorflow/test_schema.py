from graphfold.loading import read_model
from graphfold_adapters.tensorflow.endpoints import ALIASABLE
from graphfold_adapters.tensorflow.outputs import OUTPUT_ORDER
from graphfold_adapters.tensorflow.schema import MESSAGES
from tests.adapters.tensorflow.graphs import tf, v1


def test_the_schema_has_every_field_of_tensorflows():
    pairs = [(MESSAGES["GraphDef"].DESCRIPTOR, v1.GraphDef.DESCRIPTOR)]
    for ours, real in pairs:
        assert set(ours.fields_by_name) == set(real.fields_by_name), real.full_name
        for field in real.fields:
            mine = ours.fields_by_name[field.name]
            for key in ("number", "type", "is_repeated", "is_packed"):
                assert getattr(mine, key) == getattr(field, key), (field.full_name, key)
            for value in field.enum_type.values if field.enum_type else ():
                assert mine.enum_type.values_by_name[value.name].number == value.number
            if field.message_type and (mine.message_type, field.message_type) not in pairs:
                pairs.append((mine.message_type, field.message_type))


def test_the_messages_around_a_graph_agree_with_tensorflows():
    pool = v1.GraphDef.DESCRIPTOR.file.pool
    roots = """SavedModel VariableDef QueueRunnerDef CondContextDef Event RunMetadata"""
    pairs = [
        (MESSAGES[name].DESCRIPTOR, pool.FindMessageTypeByName(f"tensorflow.{name}"))
        for name in roots.split()
    ]
    for ours, real in pairs:
        for mine in ours.fields:
            field = real.fields_by_name[mine.name]
            is_opaque = (mine.type, field.type) == (mine.TYPE_BYTES, mine.TYPE_MESSAGE)
            assert (mine.number, mine.is_repeated) == (field.number, field.is_repeated), mine.name
            assert is_opaque or mine.type == field.type, field.full_name
            if mine.message_type and (mine.message_type, field.message_type) not in pairs:
                pairs.append((mine.message_type, field.message_type))


def test_types_newer_than_the_schema_keep_their_place_in_a_list():
    graph_def = v1.GraphDef()
    graph_def.node.add(name="a", op="New").attr["T"].list.type.extend([1, 77, 2])
    assert read_model(graph_def).to_bytes() == graph_def.SerializeToString()


def outputs_of(operator):
    return tf.Graph().op_def_for_type(operator).output_arg


def test_an_identity_can_stand_in_for_each_aliasable_operator():
    for operator in ALIASABLE:
        kinds = [(output.type_attr, output.number_attr) for output in outputs_of(operator)]
        assert kinds == [("T", "")], operator


def test_named_outputs_are_in_tensorflows_order():
    for operator, order in OUTPUT_ORDER.items():
        names = order.split()
        assert [output.name for output in outputs_of(operator)][: len(names)] == names
