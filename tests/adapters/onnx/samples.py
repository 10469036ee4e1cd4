"""Models with the features that real exports have."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from tests.support.sketch import onnx_model

HEADER = '<ir_version: 10, opset_import: ["" : 18, "local" : 1]>\n'
FUNCTION = '<domain: "local", opset_import: ["" : 18, "local" : 1]>\n'


def layered(layer, count=3, given="", functions=""):
    """`layer` is text that makes `{y}` from `{x}`, and may use `{k}` to name and to differ."""
    body = "\n".join(layer.format(x=f"h{k}", y=f"h{k + 1}", k=k) for k in range(count))
    signature = f"model (float[4,4] h0) => (float[4,4] h{count}) <{given}>".replace("<>", "")
    return onnx.parser.parse_model(f"{HEADER}{signature} {{ {body} }}\n{functions}")


def attributes():
    return layered(
        """a{k} = LeakyRelu<alpha = 0.{k}>({x})
        c{k} = Constant<value = float[1] {{{k}.5}}>()
        b{k} = Mul(a{k}, c{k})
        {y} = Transpose<perm = [1, 0]>(b{k})"""
    )


def optional_parts():
    """One layer has no lower bound, one omits an attribute, and one's inner value is an output."""
    model = layered(
        """a{k} = Clip({x}, low, high)
        b{k}, mask{k} = Dropout(a{k})
        c{k} = Elu<alpha = 0.5>(b{k})
        {y} = Add(c{k}, {x})""",
        count=6,
        given="float low = {0.3}, float high = {1.5}",
    )
    nodes = model.graph.node
    nodes[0].input[1] = nodes[5].output[1] = ""
    del nodes[10].attribute[:]
    model.graph.output.append(helper.make_tensor_value_info("b4", onnx.TensorProto.FLOAT, [4, 4]))
    return model


def branches(otherwise="Neg"):
    """The bodies read outer values, reuse one another's names, and repeat inside."""
    steps = " ".join(
        f"p{n} = Sin(t{n}) q{n} = Add(p{n}, {{x}}) r{n} = Tanh(q{n}) t{n + 1} = Abs(r{n})"
        for n in range(2)
    )
    return layered(
        f"""a{{k}} = Relu({{x}})
        s{{k}} = ReduceSum<keepdims = 0>(a{{k}})
        c{{k}} = Greater(s{{k}}, limit)
        {{y}} = If(c{{k}})<
            then_branch = yes () => (float[4,4] t2) {{{{ t0 = Cos(a{{k}}) {steps} }}}},
            else_branch = no () => (float[4,4] t2) {{{{ t2 = {otherwise}(a{{k}}) }}}}>""",
        given="float limit = {3.0}",
    )


def loops():
    return layered(
        """a{k} = Tanh({x})
        b{k} = Loop(trips, , a{k})<body = step (int64 i, bool go, float[4,4] v)
            => (bool on, float[4,4] w) {{
            on = Identity(go)
            w = Add(v, {x}) }}>
        last{k}, c{k} = Scan(start, b{k})<num_scan_inputs = 1,
            body = row (float[4] sum, float[4] r) => (float[4] next, float[4] out) {{
                next = Add(sum, r)
                out = Mul(next, start) }}>
        {y} = Sigmoid(c{k})""",
        given="int64 trips = {2}, float[4] start = {1, 2, 3, 4}",
    )


def local_functions():
    """Nested, passing an attribute down, and with the name that a block would get."""
    inner = " ".join(
        f"a{n} = Elu<alpha: float = @slope>(v{n}) b{n} = Neg(a{n}) c{n} = Exp(b{n}) "
        f"v{n + 1} = Sub(c{n}, v{n})"
        for n in range(2)
    )
    return layered(
        """a{k} = local.Outer<slope = 0.{k}>({x})
        b{k} = Abs(a{k})
        c{k} = Sqrt(b{k})
        {y} = Sin(c{k})""",
        functions=f"""{FUNCTION} Elu <slope> (v0) => (v2) {{ {inner} }}
        {FUNCTION} Outer <slope> (x) => (y) {{ y = local.Elu<slope: float = @slope>(x) }}""",
    )


def quantised():
    return layered(
        """q{k} = QuantizeLinear({x}, scale, zero)
        d{k} = DequantizeLinear(q{k}, scale, zero)
        w{k} = DequantizeLinear(weights, scale, zero)
        {y} = MatMul(d{k}, w{k})""",
        given="float scale = {0.1}, int8 zero = {0}, int8[4,4] weights = {"
        + "1, 2, " * 7
        + "3, 4}",
    )


def dense(count=3):
    random, nodes, weights, x = np.random.default_rng(0), [], [], "x"
    for k in range(count):
        weights.append(numpy_helper.from_array(random.random((4, 4), np.float32), f"w{k}"))
        nodes.append(helper.make_node("MatMul", [x, f"w{k}"], [f"a{k}"]))
        nodes.append(helper.make_node("Relu", [f"a{k}"], [f"b{k}"]))
        nodes.append(helper.make_node("Add", [f"b{k}", x], [f"c{k}"]))
        nodes.append(helper.make_node("Tanh", [f"c{k}"], [x := f"d{k}"]))
    return onnx_model(nodes, [x], initializers=weights)


FEATURES = (attributes, optional_parts, branches, loops, local_functions, quantised, dense)
