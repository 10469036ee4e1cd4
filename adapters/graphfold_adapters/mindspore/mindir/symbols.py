"""What each name in a MindIR file stands for. Names are global: functions share one table."""

from graphfold.sdk import GraphfoldError
from graphfold_adapters.mindspore.schema import Proto
from graphfold_adapters.protobuf.parsing import require_text

_REFERENCE = "REF::"


class Function:
    """A GraphProto's columns. Constants are not among its nodes: any function may read them."""

    def __init__(self, proto: Proto, primitives: dict[str, Proto]) -> None:
        self.proto = proto
        self.nodes: list[Proto] = []
        self.values: list[str] = []
        self.operators: list[str] = []
        self.primitives: list[Proto | None] = []
        self.reads: list[list[str]] = []
        """Each node's inputs, and last, for a call, what it calls."""
        self.constants: dict[str, Proto] = {}
        self.results: list[str] = [output.name for output in proto.output]
        for node in proto.node:
            kind, made, read = node.op_type, node.output[:], node.input[:]
            require_text((kind, node.domain), made, read)
            if not made:
                raise GraphfoldError(f"node {node.domain or node.name!r} has no output")
            if kind == "Constant":
                self.constants[made[0]] = node
                continue
            primitive = None
            if kind.startswith(_REFERENCE):
                callee = kind.removeprefix(_REFERENCE)
                primitive = primitives.get(callee)
                kind = "Call" if primitive is None else primitive.op_type
                if primitive is None:
                    read.append(callee)
            self.nodes.append(node)
            self.values.append(made[0])
            self.operators.append(kind)
            self.primitives.append(primitive)
            self.reads.append(read)
        require_text([proto.name], self.operators, self.results)
        self.full_names: list[str] = [node.domain for node in self.nodes]
        self.names = [full or made for full, made in zip(self.full_names, self.values, strict=True)]


class Symbols:
    def __init__(self, model: Proto) -> None:
        primitives = {primitive.name: primitive for primitive in model.primitives}
        self.functions = [Function(proto, primitives) for proto in (model.graph, *model.functions)]
        self.function_named = {f.proto.name: at for at, f in enumerate(self.functions)}
        self.makers: dict[str, tuple[int, int]] = {}
        """The function and the node that first make a value."""
        self.constants: dict[str, Proto] = {}
        self.given: set[str] = set()
        for at, function in enumerate(self.functions):
            proto = function.proto
            self.constants.update(function.constants)
            self.given.update(
                v.name for v in (*proto.input, *proto.parameter, *proto.map_parameter)
            )
            for node, value in enumerate(function.values):
                self.makers.setdefault(value, (at, node))
        require_text(self.given)
        self.given.update(self.constants, self.function_named)
