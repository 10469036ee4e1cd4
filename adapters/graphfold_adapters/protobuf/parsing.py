"""Parsing messages, with failures turned into one clear line."""

import logging
import re
from collections.abc import Iterable
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from graphfold.sdk import GraphfoldError, Source
from graphfold.text import shortened

log = logging.getLogger("graphfold")
Parsed = TypeVar("Parsed", bound=Message)

_FIELD = re.compile(r"\s*(?:#[^\n]*\n\s*)*([a-z_]+)\s*[:{<]")


def parse_binary(message: Parsed, data: bytes, what: str) -> Parsed:
    try:
        message.ParseFromString(data)
    except DecodeError as error:
        advice = "cut off, damaged or nested too deep; download or export it again"
        raise GraphfoldError(f"this looks like {what}, but it is {advice}") from error
    return message


def first_text_field(text: str) -> str | None:
    """The name of the field that a message in text format starts with."""
    match = _FIELD.match(text)
    return match[1] if match else None


def parse_text(message: Parsed, source: Source, what: str, text: str | None = None) -> Parsed:
    """Parse the source, or `text` in its place. Fields that the schema lacks are warned of."""
    from google.protobuf import text_format

    text = text or source.text or ""
    try:
        try:
            return text_format.Parse(text, message)
        except text_format.ParseError as error:
            warn_of_unknown_field(error, source)
            message.Clear()
            return text_format.Parse(text, message, allow_unknown_field=True)
    except (text_format.ParseError, RecursionError, ValueError) as error:
        raise GraphfoldError(f"not valid as {what}: {shortened(str(error), 200)}") from error


def warn_of_unknown_field(error: Exception, source: Source) -> None:
    """Raise the error again if it is about anything else."""
    if not (unknown := re.search(r'has no field named "(\w+)"', str(error))):
        raise error
    log.warning("%s: unknown fields, such as %r, are not written back", source, unknown[1])


def to_text(message: Message) -> bytes:
    from google.protobuf import text_format

    try:
        return text_format.MessageToString(message, as_utf8=True).encode()
    except RecursionError as error:
        raise GraphfoldError("the model is nested too deep for protobuf to write") from error


def require_text(*columns: Iterable[str]) -> None:
    """Protobuf hands over bytes in place of a string that is not UTF-8."""
    try:
        for column in columns:
            "".join(column)
    except TypeError as error:
        raise GraphfoldError("a name is not valid UTF-8; the file is damaged") from error
