"""Keras's description of a model, in JSON, as a GraphDef with a node for each call of a layer."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from graphfold.sdk import GraphfoldError
from graphfold_adapters.tensorflow.schema import MESSAGES, Proto

Json: TypeAlias = Any
_Value: TypeAlias = tuple[str, int]
"""The name of a call, and which of its outputs."""


class _History(NamedTuple):
    """How Keras refers to a tensor."""

    layer: str
    call: int
    output: int


def layer_graph(description: bytes) -> Proto | None:
    """None for a subclassed model, whose layers Keras does not list."""
    try:
        model = json.loads(description)
        return _Builder(model).graph if _is_model(model) else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        advice = "save the model with model.export(), and fold that"
        raise GraphfoldError(f"Keras's layer graph cannot be read; {advice}") from error


def _is_model(layer: Json) -> bool:
    inner = layer.get("config", {}).get("layers")
    is_wired = "output_layers" in layer.get("config", {}) or layer["class_name"] == "Sequential"
    return bool(inner) and is_wired


def _histories(arguments: Json) -> Iterator[_History]:
    """The tensors in any nest of arguments, in order."""
    todo = [arguments]
    while todo:
        match todo.pop():
            case [str(layer), int(call), int(output), *keywords]:
                yield _History(layer, call, output)
                todo += keywords
            case {"keras_history": history}:
                todo.append(history)
            case dict(items):
                todo += reversed(items.values())
            case list(items):
                todo += reversed(items)


def _call_name(scope: str, layer: str, call: int) -> str:
    return f"{scope}{layer}.call_{call}" if call else scope + layer


class _Builder:
    """A model inside a model becomes a scope."""

    def __init__(self, model: Json) -> None:
        self.graph = MESSAGES["GraphDef"]()
        self._reads: list[list[_Value]] = []
        self._results: dict[_Value, _Value] = {}
        self._inner: list[tuple[Json, str, list[_Value]]] = []
        outputs = self._add_model(model, "", [])
        for inner, name, given in self._inner:  # grows as it goes
            for at, value in enumerate(self._add_model(inner, f"{name}/", given)):
                self._results[name, at] = value
        for at, value in enumerate(outputs):
            self._add_call({"class_name": "Output"}, f"output.{at}", [value])
        for node, values in zip(self.graph.node, self._reads, strict=True):
            node.input.extend(map(self._reference, values))

    def _reference(self, value: _Value) -> str:
        while value in self._results:
            value = self._results[value]
        name, output = value
        return f"{name}:{output}" if output else name

    def _add_model(self, model: Json, scope: str, given: list[_Value]) -> list[_Value]:
        config = model["config"]
        if "output_layers" in config:
            return self._add_functional(config, scope, given)
        for layer in config["layers"]:
            name = scope + layer["config"]["name"]
            self._add_call(layer, name, given)
            given = [(name, 0)]
        return given

    def _add_functional(self, config: Json, scope: str, given: list[_Value]) -> list[_Value]:
        calls = {
            layer["name"]: [list(_histories(call)) for call in layer["inbound_nodes"]] or [[]]
            for layer in config["layers"]
        }
        outputs = list(_histories(config["output_layers"]))
        # Some versions count the making of an inner model as its first call.
        read = [history for own in calls.values() for call in own for history in call] + outputs
        from_one = {layer for layer, call, _ in read if call == len(calls[layer])}

        def value(history: _History) -> _Value:
            call = history.call - (history.layer in from_one)
            return _call_name(scope, history.layer, call), history.output

        inputs = (history.layer for history in _histories(config["input_layers"]))
        fed = {name: [outer] for name, outer in zip(inputs, given, strict=False)}
        for layer in config["layers"]:
            name = layer["name"]
            for at, call in enumerate(calls[name]):
                reads = fed.get(name) or list(map(value, call))
                self._add_call(layer, _call_name(scope, name, at), reads)
        return list(map(value, outputs))

    def _add_call(self, layer: Json, name: str, reads: list[_Value]) -> None:
        if _is_model(layer):
            self._inner.append((layer, name, reads))
            return
        node = self.graph.node.add(name=name, op=layer["class_name"])
        self._reads.append(reads)
        for key, setting in layer.get("config", {}).items():
            if key != "name" and setting is not None and not isinstance(setting, dict):
                node.attr.add(key=key).value.s = str(setting).encode()
