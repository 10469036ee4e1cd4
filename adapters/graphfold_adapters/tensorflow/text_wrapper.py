"""SavedModels and MetaGraphDefs in text format.

Our schema knows of them only what names a node. Every other field is carried through as the text
that it was, in a field of ours, so nothing is lost.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from graphfold.sdk import Source
from graphfold_adapters.protobuf.parsing import parse_text, to_text
from graphfold_adapters.tensorflow.schema import Proto, with_wrapper_field

_VERBATIM = "graphfold_verbatim"
_CARRIED = re.compile(rf'^( *){_VERBATIM}: "([0-9a-f]*)"$'.encode(), re.MULTILINE)
_STRING = r""" "[^"\\]*(?:\\.[^"\\]*)*" | '[^'\\]*(?:\\.[^'\\]*)*' """
_GAP = r"(?: \s | \#[^\n]*\n )*"
_FIELD = re.compile(
    rf"{_GAP} (?: [,;] {_GAP} )? (?: [}}>] | (\w+ | \[[\w./]+\]) {_GAP} (?: : {_GAP} )? )",
    re.VERBOSE,
)
_SCALAR = re.compile(rf"(?:{_STRING}) (?: {_GAP} (?:{_STRING}) )* | [\w.+-]+", re.VERBOSE)
_BRACKET = re.compile(rf"{_STRING} | \#[^\n]* | ([{{<\[]) | ([}}>\]])", re.VERBOSE)
_NAME = re.compile(r"""\bname\s*:\s*["']([^"':]+)""")


@cache
def _messages() -> dict[str, Any]:
    return with_wrapper_field(f"1000 repeated bytes {_VERBATIM}")


def read_wrapper(kind: str, source: Source) -> tuple[Proto, set[str]]:
    """The message, and the nodes that its carried text names, which therefore keep their names."""
    proto, text = _messages()[kind](), source.text or ""
    pieces, named, done = [], set(), 0
    for start, end in _foreign_fields(text, proto.DESCRIPTOR):
        field = text[start:end]
        lines = "\n" * field.count("\n")  # an error still gives the right line
        pieces += [text[done:start], f'{_VERBATIM}: "{field.encode().hex()}"{lines}']
        done = end
        if field.startswith("["):  # an expanded Any, such as an asset
            named.update(_NAME.findall(field))
    what = f"a TensorFlow {kind} in text format"
    return parse_text(proto, source, what, "".join(pieces) + text[done:]), named


def wrapper_text(proto: Proto) -> bytes:
    return _CARRIED.sub(lambda line: line[1] + bytes.fromhex(line[2].decode()), to_text(proto))


def _foreign_fields(text: str, root: Proto) -> Iterator[tuple[int, int]]:
    """Where each field lies that the schema cannot hold. Bad syntax is left to the parser."""
    inside, at = [root], 0
    while inside and (found := _FIELD.match(text, at)):
        at = found.end()
        if found[1] is None:
            inside.pop()
            continue
        field = inside[-1].fields_by_name.get(found[1])
        kind, is_message = field and field.message_type, text.startswith(("{", "<"), at)
        if is_message and kind and _VERBATIM in kind.fields_by_name:
            inside.append(kind)
            at += 1
            continue
        if (end := _end_of_value(text, at)) is None:
            return
        if field is None or (is_message and not kind):
            yield found.start(1), end
        at = end


def _end_of_value(text: str, at: int) -> int | None:
    if not text.startswith(("{", "<", "["), at):
        return scalar.end() if (scalar := _SCALAR.match(text, at)) else None
    depth = 0
    for token in _BRACKET.finditer(text, at):
        depth += bool(token[1]) - bool(token[2])
        if not depth:
            return token.end()
    return None
