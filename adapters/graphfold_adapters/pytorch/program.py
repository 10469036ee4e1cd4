"""One exported program: its graph, the graphs nested in that, and its stored tensors."""

from graphfold.sdk import GraphfoldError
from graphfold.text import UniqueNames
from graphfold_adapters.pytorch.archive import Archive
from graphfold_adapters.pytorch.body import Body
from graphfold_adapters.pytorch.tensors import Json
from graphfold_adapters.pytorch.weights import Payload, read_payloads

SCHEMA = 8  # the major version; minor ones only add to it
_STORED = ("parameter", "buffer", "tensor_constant")
# What JSON of any other form than the schema's raises as it is read.
_MISFITS = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


class Program:
    """`bodies` has the main graph first. `ranges` gives each symbol's least and greatest value."""

    def __init__(self, archive: Archive, name: str, names: UniqueNames) -> None:
        self.member = archive.programs[name]
        self.json: Json = archive.json(self.member)
        try:
            self._read(archive, name, names)
        except _MISFITS as error:
            lack = f": it lacks {error}" if isinstance(error, KeyError) else ""
            raise GraphfoldError(f"{self.member} is not an exported program{lack}") from error

    def _read(self, archive: Archive, name: str, names: UniqueNames) -> None:
        if (major := self.json["schema_version"]["major"]) != SCHEMA:
            raise GraphfoldError(f"its export schema is version {major}, and only {SCHEMA} is read")
        self.versions = {key: int(number) for key, number in self.json["opset_version"].items()}
        self.ranges = {
            symbol: (_bound(bounds["min_val"]), _bound(bounds["max_val"]))
            for symbol, bounds in self.json["range_constraints"].items()
        }
        self.payloads = read_payloads(archive, name)
        module = self.json["graph_module"]
        self.bodies = [Body(names.claim(name), module["graph"], self._stored(module))]
        for body in self.bodies:  # grows as it goes
            for index, node in enumerate(body.nodes):
                for nested in node.graphs:
                    graph, title = nested["graph"], names.claim(str(nested["name"]))
                    self.bodies.append(Body(title, graph, body.passed_to(node, graph)))
                    body.bodies.setdefault(index, []).append(self.bodies[-1])
            body.graph.bodies = {at: [b.graph for b in own] for at, own in body.bodies.items()}

    def _stored(self, module: Json) -> dict[str, str]:
        """Tied weights go by one name, so that they count once."""
        stored = {
            str(spec[kind]["arg"]["name"]): str(spec[kind][f"{kind}_name"])
            for spec in module["signature"]["input_specs"]
            for kind in _STORED
            if kind in spec
        }
        first: dict[Payload | str, str] = {}
        return {
            value: first.setdefault(self.payloads.get(name, name), name)
            for value, name in stored.items()
        }


def _bound(bound: int | None) -> int | None:
    return None if bound is None else int(bound)
