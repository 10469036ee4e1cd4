"""Feeds and fetches: the nodes of the main graph that callers know by name.

A GraphDef does not list them, so they are inferred. Placeholders are fed, and a node that nothing
consumes is there to be fetched, unless TensorFlow leaves one of its kind beside every variable or
loop.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from graphfold.sdk import Graph
from graphfold_adapters.tensorflow.schema import DATA_TYPES, Proto, attribute

PLACEHOLDERS = frozenset({"Placeholder", "PlaceholderV2", "PlaceholderWithDefault"})
VARIABLES = frozenset({"VarHandleOp", "Variable", "VariableV2"})

_DRAWN_ENDS = ("IO Node", "InputLayer")  # in the graphs that PyTorch and Keras log
_CHECKPOINTING = ("Save", "SaveSlices", "SaveV2", "Restore", "RestoreSlice", "RestoreV2")
_BOOKKEEPING = VARIABLES | {
    *("IsVariableInitialized", "ReadVariableOp", "VarIsInitializedOp"),
    *("ControlTrigger", "Exit", "RefExit", "StackPush", "StackPushV2"),
}
_UPDATE_PREFIXES = (
    *("Apply", "Assign", "SparseApply"),
    *("ResourceApply", "ResourceScatter", "ResourceSparseApply"),
)
_ONE_OUTPUT_OF_TYPE_T = """
    Abs Add AddN AddV2 AvgPool AvgPool3D BatchMatMul BatchMatMulV2 BatchToSpaceND BiasAdd
    BiasAddGrad BroadcastTo Ceil ClipByValue Concat ConcatV2 Conv2D Conv2DBackpropFilter
    Conv2DBackpropInput Conv3D Cos Cumsum DepthToSpace DepthwiseConv2dNative Div DivNoNan Einsum Elu
    Erf Erfc Exp ExpandDims Fill Floor FloorDiv FloorMod L2Loss LRN LeakyRelu Log Log1p LogSoftmax
    MatMul Max MaxPool MaxPool3D Maximum Mean Min Minimum MirrorPad Mul Neg OneHot OnesLike Pack Pad
    PadV2 Pow Prod RealDiv Reciprocal Relu Relu6 ReluGrad Reshape ResizeNearestNeighbor ReverseV2
    Round Rsqrt Select SelectV2 Selu Sigmoid SigmoidGrad Sign Sin Slice Softmax Softplus Softsign
    SpaceToBatchND SpaceToDepth Sqrt Square SquaredDifference Squeeze StopGradient StridedSlice Sub
    Sum Tanh TanhGrad Tile Transpose ZerosLike"""
ALIASABLE = frozenset(_ONE_OUTPUT_OF_TYPE_T.split())

_UNUSED_GRADIENT = re.compile(r".+_grad(_\d+)?/tuple/control_dependency(_\d+)?")
_IN_GRADIENT = re.compile(r"(^|/)gradient_tape/|_grad(_\d+)?/")
_UNNAMED_COPY = re.compile(r"(.+)/Identity(_\d+)?")
_MAX_COPIES_FETCHED = 8  # more unread copies in one scope are leftovers, and no outputs


@dataclass
class Endpoints:
    pinned: list[int] = field(default_factory=list)
    aliased: set[int] = field(default_factory=set)
    """Fetches that may move, since an Identity under the old name can stand in for them."""


def find_endpoints(nodes: Proto, graph: Graph) -> Endpoints:
    found = Endpoints()
    consumers = np.bincount(graph.edges.sources, minlength=len(graph)).tolist()
    leftovers = _leftover_copies(graph, consumers)
    for index, operator in enumerate(graph.operators):
        if operator in _DRAWN_ENDS and not nodes[index].input:
            found.pinned.append(index)
        elif operator in PLACEHOLDERS:
            # A traced function has a resource placeholder for each variable that it captures.
            if attribute(nodes[index], "dtype").type != DATA_TYPES["DT_RESOURCE"]:
                found.pinned.append(index)
        elif consumers[index] or index in leftovers or _is_bookkeeping(graph, index):
            continue
        elif alias_type(nodes[index]):
            found.aliased.add(index)
        else:
            found.pinned.append(index)
    return found


def alias_type(node: Proto) -> int:
    """The type of an Identity that can stand in for the node, or 0 if none can."""
    if node.op == "Const":
        return int(attribute(node, "dtype").type)
    return int(attribute(node, "T").type) if node.op in ALIASABLE else 0


def checkpoint_names(graph: Graph) -> set[str]:
    """What restoring and freezing look up by name: variables, their values, and a saver's path."""
    edges = graph.edges
    reads_path = graph.having(_CHECKPOINTING.__contains__)[edges.targets] & (edges.ports == 0)
    variables = list(compress(graph.names, graph.having(VARIABLES.__contains__)))
    values = (f"{name}/Read/ReadVariableOp" for name in variables)
    return {*variables, *values, *(graph.names[node] for node in edges.sources[reads_path])}


def _is_bookkeeping(graph: Graph, node: int) -> bool:
    if (operator := graph.operators[node]) == "Const":
        return bool(_IN_GRADIENT.search(graph.names[node]))
    return operator in _BOOKKEEPING or operator.startswith(_UPDATE_PREFIXES)


def _leftover_copies(graph: Graph, consumers: list[int]) -> set[int]:
    """The unread Identity nodes that differentiation and optimizers leave behind.

    A Keras optimizer makes one for each gradient, then reads the gradient itself.
    """
    edges = graph.edges
    first = edges.ports == 0
    source_of = dict(zip(edges.targets[first].tolist(), edges.sources[first].tolist(), strict=True))
    leftovers = set()
    by_scope = defaultdict(list)
    for node, source in source_of.items():
        if consumers[node] or graph.operators[node] != "Identity":
            continue
        if _UNUSED_GRADIENT.fullmatch(graph.names[node]):
            leftovers.add(node)
        elif consumers[source] > 1 and (copy := _UNNAMED_COPY.fullmatch(graph.names[node])):
            by_scope[copy[1]].append(node)
    return leftovers.union(*(run for run in by_scope.values() if len(run) > _MAX_COPIES_FETCHED))
