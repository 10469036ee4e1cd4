"""Operators whose state is filed under the node's name, unless an attribute gives another."""

from graphfold_adapters.tensorflow.schema import Proto, attribute

_SHARED_BY_NODE_NAME = """
    Variable VariableV2 AddSparseToTensorsMap AddManySparseToTensorsMap Batch BatchFunction Unbatch
    UnbatchGrad Stage StageClear StagePeek StageSize Unstage MapClear MapIncompleteSize MapPeek
    MapSize MapStage MapUnstage MapUnstageNoKey OrderedMapClear OrderedMapIncompleteSize
    OrderedMapPeek OrderedMapSize OrderedMapStage OrderedMapUnstage OrderedMapUnstageNoKey"""
_NAME_ATTRIBUTES = dict.fromkeys(_SHARED_BY_NODE_NAME.split(), "shared_name")
_NAME_ATTRIBUTES["TemporaryVariable"] = "var_name"


def blank_name_attribute(node: Proto, operator: str) -> str | None:
    """The attribute that must take the node's old name for a rename to leave its state alone."""
    key = _NAME_ATTRIBUTES.get(operator)
    if "HashTable" in operator and attribute(node, "use_node_name_sharing").b:
        key = "shared_name"
    return key if key and not attribute(node, key).s else None
