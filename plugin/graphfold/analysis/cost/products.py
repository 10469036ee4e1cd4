"""The multiply-adds of one operator, from the shapes of what it reads and makes.

Frameworks lay tensors out differently, so the rules count elements wherever they can.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import cache

from graphfold.ir.graph import Details, Tensor
from graphfold.ir.values import Unknown, einsum_sizes
from graphfold.ir.vocabulary import HEAVY_TYPES, TORCH, torch_name, type_of

Shape = tuple[int, ...]
GRADIENTS = 2  # products in the gradient of a product: one for each factor
_PACKED_RANK = 5  # of a tensor that stacks keys and values
# An operator with no rule, but such a name, is not taken for free.
_SOUNDS_HEAVY = re.compile(
    r"matmul|gemm|conv(?!ert)|attention|lstm|gru|rnn|moe|einsum|linear$", re.I
)
_FREE = re.compile(r"(De|Dynamic)?QuantizeLinear|.*Bilinear.*|.*Resize.*|UpsampleLinear", re.I)


def multiply_adds(operator: str, details: Callable[[], Details]) -> int | None:
    """None if the node has some, and they cannot be worked out."""
    rule = _rule_of(operator)
    try:
        return rule(_Node(details())) if rule else 0
    except (Unknown, IndexError, KeyError, ValueError, ZeroDivisionError):
        return None


class _Node:
    def __init__(self, details: Details) -> None:
        self.operands, self.outputs = details.operands, details.outputs
        self.attributes, self.roles = details.attributes, details.roles

    def __getitem__(self, port: int) -> Shape:
        return _shape(self.operands[port])

    def has(self, port: int) -> bool:
        return port < len(self.operands) and self.operands[port] != Tensor()

    @property
    def output(self) -> Shape:
        return _shape(self.outputs[0])

    def number(self, name: str) -> int:
        return int(self.attributes[name])

    def positions(self, activation: Shape) -> int:
        """Its elements for each channel. Only TensorFlow has `padding`, and puts channels last."""
        layout = self.attributes.get("data_format") or self.attributes.get("format")
        is_last = (
            "HWC" in layout
            if layout
            else "padding" in self.attributes and "pad_mode" not in self.attributes
        )
        is_last |= self.attributes.get("channels_last") == "1"
        return math.prod(activation) // activation[-1 if is_last else 1]


def _shape(tensor: Tensor) -> Shape:
    if not tensor.is_sized:
        raise Unknown
    return tuple(size for size in tensor.shape or () if isinstance(size, int))


def _product(node: _Node, port: int = 0) -> int:
    """Whether or not the left factor is transposed, the result's rows are its other axis."""
    left, output = node[port], node.output
    if not math.prod(output):
        return 0
    right = node.operands[port + 1].shape if node.has(port + 1) else None
    if right and len(right) == 1:
        return math.prod(left)
    is_matrix = len(left) > 1 and len(output) > 1
    return math.prod(output) * (left[-1] * left[-2] // output[-2] if is_matrix else left[-1])


def _einsum(node: _Node) -> int:
    """Factors are taken from the left, and a letter is summed over once no other needs it."""
    equation = node.attributes["equation"].strip("'\"")
    terms, result, sizes = einsum_sizes(
        equation, [node[port] for port in range(len(node.operands))]
    )
    total, letters = 0, set(terms[0])
    for at, term in enumerate(terms[1:], 2):
        letters |= set(term)
        total += math.prod(sizes[letter] for letter in letters)
        letters &= set(result + "".join(terms[at:]))
    return total


def _convolution(node: _Node, port: int = 1) -> int:
    return math.prod(node[port]) * node.positions(node.output)


def _transposed_convolution(node: _Node) -> int:
    return math.prod(node[1]) * node.positions(node[0])


def _incoming_gradient(node: _Node) -> Shape:
    """TensorFlow gives it last. MindSpore gives it first, and a list of sizes last."""
    is_last = node.has(2) and len(node.operands[2].shape or ()) > 2
    return node[2 if is_last else 0]


def _input_gradient(node: _Node) -> int:
    return math.prod(node[1]) * node.positions(_incoming_gradient(node))


def _filter_gradient(node: _Node) -> int:
    return math.prod(node.output) * node.positions(_incoming_gradient(node))


def _recurrent(node: _Node) -> int:
    steps = math.prod(node[0][:-1])
    if len(node[1]) == 3 and "input_size" not in node.attributes:
        return steps * (math.prod(node[1]) + math.prod(node[2]))
    # MindSpore packs all weights and biases into one vector.
    hidden, directions = (
        node.number("hidden_size"),
        1 + (node.attributes["bidirectional"].lower() == "true"),
    )
    widths = [node[0][-1], *[hidden * directions] * (node.number("num_layers") - 1)]
    return steps * directions * sum(4 * hidden * (width + hidden) for width in widths)


def _attention(node: _Node, past_port: int = 4) -> int:
    """Query, key and value, with heads on an axis of their own or not, and maybe past keys."""
    query, key = node[0], node[1]
    if layout := node.attributes.get("input_layout"):  # MindSpore's, such as BNSD
        return 2 * key[layout.strip("'\"").index("S")] * math.prod(query)
    past = node[past_port] if node.has(past_port) else ()
    keys = key[-2] + (past[2] if len(past) == 4 else 0)
    return keys * (math.prod(query) + math.prod(node.output))


def _projecting_attention(node: _Node) -> int:
    """ONNX Runtime's takes the input, and the weights of all three projections."""
    if len(node[1]) != 2:
        return _attention(node)
    batch, length, _ = node[0]
    values = node.output[-1]
    pasts = (t for t in node.operands[2:] if len(t.shape or ()) == _PACKED_RANK)
    keys = length + sum(_shape(past)[3] for past in pasts)
    return batch * length * (math.prod(node[1]) + keys * ((node[1][1] - values) // 2 + values))


def _multi_head(node: _Node) -> int:
    if node.has(1) and len(node[1]) < _PACKED_RANK:
        return _attention(node, past_port=6)
    keys = node[1 if node.has(1) else 0][1]  # packed
    return 2 * keys * math.prod(node.output)


def _grouped(node: _Node) -> int:
    keys = node[0][1] + (node[3][2] if node.has(3) else 0)
    return 2 * keys * math.prod(node.output)


def _experts(node: _Node) -> int:
    tokens = math.prod(node[0][:-1]) * int(node.attributes.get("k", 1))
    weights = (_shape(tensor) for tensor in node.operands[2:] if len(tensor.shape or ()) == 3)
    return tokens * sum(rows * columns for _, rows, columns in weights)


def _torch_convolution(node: _Node) -> int:
    is_transposed = node.attributes.get("transposed") == "True"
    return _torch_positions(node, node[0] if is_transposed else node.output)


def _torch_positions(node: _Node, activation: Shape) -> int:
    """Channels come first, after a batch axis if there is one."""
    return math.prod(node[1]) * math.prod(activation) // activation[1 - len(node[1])]


def _torch_recurrent(node: _Node) -> int:
    """Each step goes through every matrix of every layer and direction."""
    ports = [at for at, role in enumerate(node.roles) if role in ("params", "w_ih", "w_hh")]
    if not ports:
        raise Unknown
    return math.prod(node[0][:-1]) * sum(math.prod(node[at]) for at in ports if len(node[at]) == 2)


def _torch_attention(node: _Node) -> int:
    return node[1][-2] * (math.prod(node[0]) + math.prod(node.output))


def _tensordot(node: _Node) -> int:
    """Every axis occurs in two of the three tensors."""
    return math.isqrt(math.prod(node[0]) * math.prod(node[1]) * math.prod(node.output))


def _unknown(_node: _Node) -> int:
    raise Unknown


_BY_NAME: list[tuple[str, Callable[[_Node], int]]] = [
    (r"Einsum", _einsum),
    (r"addmm|baddbmm|Addmm|Baddbmm", lambda node: _product(node, 1)),
    (r"MatMulBnb4|FusedMatMulActivation|_FusedMatMul", _product),
    (r"QLinearConv", lambda node: _convolution(node, 3)),
    (r"_FusedConv2D|_FusedDepthwiseConv2dNative|conv[123]d", _convolution),
    (r"conv_transpose[123]d", _transposed_convolution),
    (r".*BackpropInput(V2)?", _input_gradient),
    (r".*BackpropFilter(V2)?", _filter_gradient),
    (r"LSTMGrad", lambda node: GRADIENTS * _recurrent(node)),
    (r"LSTMGrad(Data|Weight)", _recurrent),
    (r"Q?Attention", _projecting_attention),
    (r"MultiHeadAttention", _multi_head),
    (r"GroupQueryAttention", _grouped),
    (r"FlashAttentionScoreGrad", lambda node: GRADIENTS * _attention(node)),
    (r"MoE", _experts),
    (r"(Stateful)?PartitionedCall|XlaCallModule|XlaDot(V2)?", _unknown),  # with no body to count
]
_BY_TORCH_NAME: list[tuple[str, Callable[[_Node], int]]] = [
    (r"conv|convolution", _torch_convolution),
    (r"conv_transpose", lambda node: _torch_positions(node, node[0])),
    (r"addmm|baddbmm|addmv", lambda node: _product(node, 1)),
    (r"addbmm", lambda node: math.prod(node[1]) * node[2][-1]),
    (r"bilinear", lambda node: math.prod(node.output) * math.prod(node[2][1:])),
    (r"einsum", _einsum),
    (r"tensordot", _tensordot),
    (r"(lstm|gru|rnn_tanh|rnn_relu)(_cell)?", _torch_recurrent),
    (r"scaled_dot_product\w*attention(_for_cpu|_math)?|flex_attention", _torch_attention),
    (r"native_multi_head_attention|transformer_encoder_layer_fwd|trilinear", _unknown),
    (r"grouped_mm|weight_\w+_mm\w*|linalg_multi_dot|linalg_vecdot|inner|vdot", _unknown),
]
_BY_TYPE: dict[str, Callable[[_Node], int]] = {
    "MatMul": _product,
    "Conv": _convolution,
    "DepthwiseConv": _convolution,
    "ConvTranspose": _transposed_convolution,
    "Attention": _attention,
    **dict.fromkeys(["LSTM", "GRU", "RNN"], _recurrent),
}


@cache
def _rule_of(operator: str) -> Callable[[_Node], int] | None:
    name, kind = operator.rpartition("::")[2], type_of(operator)
    is_torch = operator.startswith(TORCH)
    name = torch_name(operator) if is_torch else name
    for pattern, rule in _BY_TORCH_NAME if is_torch else _BY_NAME:
        if re.fullmatch(pattern, name):
            return rule
    if kind in _BY_TYPE:
        return _BY_TYPE[kind]
    is_heavy = kind in HEAVY_TYPES or (_SOUNDS_HEAVY.search(name) and not _FREE.fullmatch(name))
    return _unknown if is_heavy else None
