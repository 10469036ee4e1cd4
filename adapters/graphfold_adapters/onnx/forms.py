"""The four forms that an ONNX model is stored in."""

import onnx
from google.protobuf import json_format
from google.protobuf.message import EncodeError

from graphfold.errors import GraphfoldError
from graphfold.sdk import Source
from graphfold.text import shortened
from graphfold_adapters.protobuf.parsing import parse_binary, parse_text, to_text


def load(source: Source, form: str) -> onnx.ModelProto:
    if form == "binary":
        return parse_binary(onnx.ModelProto(), source.data, "an ONNX model")
    if form == "textproto":
        return parse_text(onnx.ModelProto(), source, "an ONNX model in text format")
    try:
        if form == "json":
            return json_format.Parse(source.text or "", onnx.ModelProto())
        return onnx.parser.parse_model(source.text or "")
    except (json_format.ParseError, onnx.parser.ParseError) as error:
        cause = shortened(" ".join(str(error).split()), 200)
        raise GraphfoldError(f"not valid as an ONNX model in {form} form: {cause}") from error


def dump(model: onnx.ModelProto, form: str) -> bytes:
    if form == "textproto":
        return to_text(model)
    if form == "json":
        return json_format.MessageToJson(model, preserving_proto_field_name=True).encode()
    if form == "onnxtxt":
        return onnx.printer.to_text(model).encode()
    try:
        return model.SerializeToString()
    except (EncodeError, ValueError) as error:
        raise GraphfoldError("over 2 GB once folded; save it with external weights") from error
