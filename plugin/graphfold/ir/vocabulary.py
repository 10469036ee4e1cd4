"""What operators are, whichever framework spells them."""

import re
from functools import cache

from graphfold.ir.wiring import ATTENDS, HEAVY, ORDERS

_SPELLINGS = {
    "Conv": "conv convolution _convolution fusedconv qlinearconv convinteger convwithbias",
    "DepthwiseConv": "depthwiseconv depthwiseconv2dnative",
    "ConvTranspose": "convtranspose conv2dtranspose",
    "ConvGrad": "conv2dbackpropinput conv2dbackpropfilter conv3dbackpropinput convgrad"
    " conv3dbackpropfilter depthwiseconv2dnativebackpropinput convolutiongrad"
    " depthwiseconv2dnativebackpropfilter",
    "MatMul": "matmul batchmatmul gemm dense einsum fusedmatmul matmulinteger matmulnbits"
    " qlinearmatmul linear mm bmm addmm qgemm fusedgemm dynamicquantizematmul matmulintegertofloat"
    " gemmfastgelu",
    "BatchNorm": "batchnorm batch_norm batchnormalization fusedbatchnorm",
    "BatchNormGrad": "batchnormgrad fusedbatchnormgrad",
    "LayerNorm": "layernorm layer_norm layernormalization skiplayernormalization",
    "RMSNorm": "rmsnorm rmsnormalization simplifiedlayernormalization"
    " skipsimplifiedlayernormalization",
    "GroupNorm": "groupnorm groupnormalization",
    "InstanceNorm": "instancenorm instancenormalization",
    "ReLU": "relu",
    "ReLU6": "relu6",
    "GELU": "gelu fastgelu biasgelu quickgelu",
    "SiLU": "silu swish",
    "Softmax": "softmax qlinearsoftmax",
    "SoftmaxGrad": "softmaxgrad softmaxbackward",
    "Attention": "attention multiheadattention groupqueryattention flashattentionscore qattention"
    " scaled_dot_product_attention",
    "Add": "add addn inplaceadd sum qlinearadd",
    "Mul": "mul muls qlinearmul",
    "Div": "div divs realdiv",
    "Mean": "mean reducemean",
    "Square": "square pow squareddifference",
    "Sqrt": "sqrt rsqrt",
    "Slice": "slice stridedslice split",
    "Concat": "concat qlinearconcat",
    "AvgPool": "avgpool averagepool globalaveragepool adaptiveavgpool qlinearglobalaveragepool",
    "MaxPool": "maxpool maxpoolwithargmax globalmaxpool",
    "Resize": "resize upsample resizebilinear resizenearestneighbor upsamplenearest depthtospace",
    "Gather": "gather resourcegather embedding embedlayernormalization gatherblockquantized",
    "LSTM": "lstm dynamicquantizelstm",
}
_TYPE = {name: common for common, names in _SPELLINGS.items() for name in names.split()}
# PyTorch's own, without overloads, ranks and outer underscores. Others are spelled in camel case.
_TORCH_SPELLINGS = {
    "ConvTranspose": "conv_transpose",
    "ConvGrad": "convolution_backward",
    "MatMul": "baddbmm addbmm addmv mv dot tensordot bilinear int_mm scaled_mm grouped_mm",
    "Attention": "flex_attention native_multi_head_attention scaled_dot_product_flash_attention"
    " scaled_dot_product_flash_attention_for_cpu scaled_dot_product_efficient_attention"
    " scaled_dot_product_cudnn_attention scaled_dot_product_attention_math",
    "LSTM": "lstm_cell",
    "GRU": "gru gru_cell",
    "RNN": "rnn_tanh rnn_relu rnn_tanh_cell rnn_relu_cell",
    "BatchNorm": "native_batch_norm native_batch_norm_legit native_batch_norm_legit_no_training"
    " native_batch_norm_legit_functional batch_norm_with_update batch_norm_no_update",
    "LayerNorm": "native_layer_norm",
    "GroupNorm": "group_norm native_group_norm",
    "InstanceNorm": "instance_norm",
    "RMSNorm": "rms_norm fused_rms_norm",
    "Softmax": "safe_softmax",
    "PRelu": "prelu",
    "HardSwish": "hardswish",
    "HardSigmoid": "hardsigmoid",
    "Clip": "clamp clamp_min clamp_max hardtanh",
    "ReduceSum": "sum",
    "AvgPool": "avg_pool adaptive_avg_pool",
    "MaxPool": "max_pool adaptive_max_pool max_pool_with_indices",
    "Resize": "upsample_nearest upsample_nearest_exact upsample_linear upsample_bilinear"
    " upsample_bicubic upsample_trilinear pixel_shuffle",
    "Concat": "cat",
    "Pack": "stack",
    "Slice": "select narrow chunk unbind split_with_sizes",
    "Gather": "index index_select",
    "Reshape": "view view_as unsafe_view unflatten reshape_as",
    "Transpose": "t permute movedim swapaxes numpy_T",
    "Expand": "expand_as",
    "Tile": "repeat",
    "Pad": "constant_pad_nd",
    "Cast": "to to_copy type_as",
    "Identity": "alias clone contiguous detach lift_fresh_copy",
    "ConstantOfShape": "zeros ones full empty scalar_tensor",
    "ZerosLike": "new_zeros new_empty empty_like",
    "OnesLike": "new_ones new_full full_like",
    "Range": "arange",
    "Trilu": "tril triu",
    "Less": "lt",
    "LessOrEqual": "le",
    "Greater": "gt",
    "GreaterOrEqual": "ge",
    "And": "logical_and bitwise_and",
    "Not": "logical_not bitwise_not",
    "Shape": "sym_size sym_numel sym_stride",
    "NoOp": "assert_tensor_metadata assert_scalar assert_async sym_constrain_range_for_size",
    "QuantizeLinear": "quantize_per_tensor quantize_per_channel",
    "DequantizeLinear": "dequantize_per_tensor dequantize_per_channel",
    "If": "cond",
    "While": "while_loop",
    "Scan": "map_impl associative_scan",
}
_TORCH_TYPE = {name: kind for kind, names in _TORCH_SPELLINGS.items() for name in names.split()}
TORCH = ("aten::", "higher_order::", "quantized_decomposed::")
_VARIANT = re.compile(r"([123]D)?(Ext)?(V\d)?$")
_FUSED_UPDATE = re.compile(r"(Resource)?(Sparse)?Apply[A-Z]|(Fused\w*)?Adam|SGD|Lamb$|AdaFactor")
_ASSIGNMENT = re.compile(r"Assign|(Resource)?Scatter(Add|Sub|Update)")
_OVERFLOW_CHECK = re.compile(r"Is(Finite|Nan|Inf)|AllFinite|.*FloatStatus")
_GRADIENT = re.compile(r"(?<=.)(Grad|Backward)$")


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


HEAVY_TYPES = _names("Conv DepthwiseConv ConvTranspose ConvGrad MatMul Attention LSTM GRU RNN")
NORMS = _names("BatchNorm LayerNorm RMSNorm GroupNorm InstanceNorm")
ACTIVATIONS = _names(
    "ReLU ReLU6 GELU SiLU Erf Tanh Sigmoid LeakyRelu PRelu Elu Selu HardSwish HardSigmoid Mish"
    " Clip Softplus HSwish HSigmoid LeakyReLU PReLU"
)
# These move, hold or order values. They say nothing of what a block computes.
PLUMBING = _names(
    "Const Constant ConstantOfShape Placeholder ReadVariableOp Identity Load UpdateState Depend"
    " TupleGetItem MakeTuple NoOp Cast CastLike Reshape Transpose Squeeze Unsqueeze Expand Shape"
    " ExpandDims Flatten StopGradient BiasAdd Pad Fill Pack Tile QuantizeLinear DequantizeLinear"
)
CONVOLUTIONS = _names("Conv DepthwiseConv ConvTranspose")
POOLS = _names("AvgPool MaxPool")
CONSTANTS = _names("Const Constant VarHandleOp Variable")
# These read only the shape of their input.
MEASURES = _names("Shape ShapeN Size Rank TensorShape ZerosLike OnesLike RandomNormalLike")
LOOPS = _names("Loop Scan While StatelessWhile")
VARIABLE_READERS = _names("Load ReadVariableOp")
# These make no value, and only put side effects in order.
SEQUENCERS = _names("UpdateState NoOp")
# These change how a value is stored, for the sake of what reads it.
QUANTISERS = _names("QuantizeLinear DequantizeLinear DynamicQuantizeLinear")
# After the first, their inputs are sizes, axes or indices.
RESHAPERS = _names(
    "Reshape Expand Slice Tile Pad Resize Gather Squeeze Unsqueeze Transpose BroadcastTo Mean"
)


@cache
def type_of(operator: str) -> str:
    """One name for an operator's versions and spellings, such as `Conv` for `Conv2D`."""
    if operator.startswith(TORCH):
        name = torch_name(operator)
        camel = name.title().replace("_", "") or operator
        return _TORCH_TYPE.get(name) or _TYPE.get(name, camel)
    bare = operator.rpartition("::")[2]
    plain = _VARIANT.sub("", bare) or bare
    return _TYPE.get(plain.lower(), plain)


def torch_name(operator: str) -> str:
    """`add` for `aten::add_.Tensor`, and `conv` for `aten::conv2d`."""
    return re.sub(r"[123]d", "", operator.rpartition("::")[2].partition(".")[0]).strip("_")


def adds(operator: str) -> bool:
    """Whether it can join a shortcut. Optimisers fuse that sum into the norm after it."""
    return type_of(operator) == "Add" or operator.rpartition("::")[2].startswith("Skip")


def takes_variable(operator: str) -> bool:
    """Whether its first input is the handle of a variable."""
    return operator.startswith("Resource") or operator.endswith("VariableOp")


def fuses_update(operator: str) -> bool:
    """Whether it is a whole step of an optimizer, for one parameter."""
    return bool(_FUSED_UPDATE.match(type_of(operator)))


def writes_variable(operator: str) -> bool:
    return fuses_update(operator) or bool(_ASSIGNMENT.match(type_of(operator)))


def updates_weights(operator: str) -> bool:
    return fuses_update(operator) or type_of(operator).startswith(("AssignAdd", "AssignSub"))


def checks_overflow(operator: str) -> bool:
    return bool(_OVERFLOW_CHECK.match(type_of(operator)))


def differentiates(operator: str) -> bool:
    return bool(_GRADIENT.search(type_of(operator)))


def without_gradient(operator: str) -> str:
    """The type of an operator, or of the one that it is the gradient of."""
    return type_of(_GRADIENT.sub("", type_of(operator)))


def roles_of(operator: str) -> int:
    common = type_of(operator)
    return (
        HEAVY * (common in HEAVY_TYPES)
        + ATTENDS * (common in ("Softmax", "Attention"))
        + ORDERS * (common in SEQUENCERS)
    )
