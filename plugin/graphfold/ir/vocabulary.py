"""What operators are, whichever framework spells them."""

import re
from functools import cache

from graphfold.ir.wiring import ATTENDS, HEAVY, ORDERS

_SPELLINGS = {
    "Conv": "conv convolution fusedconv qlinearconv convinteger convwithbias",
    "DepthwiseConv": "depthwiseconv depthwiseconv2dnative",
    "ConvTranspose": "convtranspose conv2dtranspose",
    "ConvGrad": "conv2dbackpropinput conv2dbackpropfilter conv3dbackpropinput convgrad"
    " conv3dbackpropfilter depthwiseconv2dnativebackpropinput convolutiongrad"
    " depthwiseconv2dnativebackpropfilter",
    "MatMul": "matmul batchmatmul gemm dense einsum fusedmatmul matmulinteger matmulnbits"
    " qlinearmatmul linear mm bmm addmm",
    "BatchNorm": "batchnorm batchnormalization fusedbatchnorm",
    "BatchNormGrad": "batchnormgrad fusedbatchnormgrad",
    "LayerNorm": "layernorm layernormalization skiplayernormalization",
    "RMSNorm": "rmsnorm rmsnormalization simplifiedlayernormalization"
    " skipsimplifiedlayernormalization",
    "GroupNorm": "groupnorm groupnormalization",
    "InstanceNorm": "instancenorm instancenormalization",
    "ReLU": "relu",
    "ReLU6": "relu6",
    "GELU": "gelu fastgelu biasgelu quickgelu",
    "SiLU": "silu swish",
    "Softmax": "softmax",
    "SoftmaxGrad": "softmaxgrad softmaxbackward",
    "Attention": "attention multiheadattention groupqueryattention flashattentionscore",
    "Add": "add addn inplaceadd sum",
    "Mul": "mul muls",
    "Div": "div divs realdiv",
    "Mean": "mean reducemean",
    "Square": "square pow squareddifference",
    "Sqrt": "sqrt rsqrt",
    "Slice": "slice stridedslice split",
    "Concat": "concat",
    "AvgPool": "avgpool averagepool globalaveragepool",
}
_FAMILY = {name: family for family, names in _SPELLINGS.items() for name in names.split()}
_VARIANT = re.compile(r"([123]D)?(Ext)?(V\d)?$")
_UPDATE = re.compile(r"(Resource)?(Sparse)?Apply[A-Z]|Adam|SGD|Lamb$|Assign(Add|Sub)")


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


HEAVY_FAMILIES = _names("Conv DepthwiseConv ConvTranspose ConvGrad MatMul Attention LSTM GRU")
NORMS = _names("BatchNorm LayerNorm RMSNorm GroupNorm InstanceNorm")
ACTIVATIONS = _names(
    "ReLU ReLU6 GELU SiLU Erf Tanh Sigmoid LeakyRelu PRelu Elu Selu HardSwish HardSigmoid Mish"
    " Clip Softplus"
)
# These move, hold or order values. They say nothing of what a block computes.
PLUMBING = _names(
    "Const Constant ConstantOfShape Placeholder ReadVariableOp Identity Load UpdateState Depend"
    " TupleGetItem MakeTuple NoOp Cast CastLike Reshape Transpose Squeeze Unsqueeze Expand Shape"
    " ExpandDims Flatten StopGradient BiasAdd Pad Fill Pack Tile QuantizeLinear DequantizeLinear"
)


@cache
def family_of(operator: str) -> str:
    """One name for an operator's versions and spellings, such as `Conv` for `Conv2D`."""
    bare = operator.rpartition("::")[2]
    plain = _VARIANT.sub("", bare) or bare
    return _FAMILY.get(plain.lower(), plain)


def updates_weights(operator: str) -> bool:
    return bool(_UPDATE.match(family_of(operator)))


def roles_of(operator: str) -> int:
    family = family_of(operator)
    return (
        HEAVY * (family in HEAVY_FAMILIES)
        + ATTENDS * (family in ("Softmax", "Attention"))
        + ORDERS * (family in ("UpdateState", "NoOp"))
    )
