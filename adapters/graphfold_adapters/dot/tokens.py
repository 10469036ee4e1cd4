"""The words of DOT, cut as Graphviz's scanner cuts them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

NAME, END = "name", "end"
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_TOKEN = re.compile(
    r"""[ \t\r\n\ufeff]*(?:(?P<gap>(?://|\#)[^\n]*|/\*.*?\*/|\Z)
    |(?P<word>[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*|-?(?:[0-9]+\.?[0-9]*|\.[0-9]+))
    |(?P<quoted>"[^"\\]*(?:\\.[^"\\]*)*")
    |(?P<sign>->|--|.))""",
    re.DOTALL | re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_UNESCAPED = {'\\"': '"', "\\\n": ""}


class Html(str):
    """A name or value that was written between angle brackets."""

    __slots__ = ()


@dataclass(slots=True)
class Token:
    """`kind` is `NAME`, `END`, a keyword or a sign. `start` and `end` are places in the text."""

    kind: str
    value: str
    start: int
    end: int


def scan(text: str) -> Iterator[Token]:
    at = 0
    while at < len(text) and (match := _TOKEN.match(text, at)):
        group = match.lastgroup or ""
        start, at = match.span(group)
        word = match[group]
        if group == "gap":
            continue
        if group == "word":
            yield Token(word.lower() if word.lower() in _KEYWORDS else NAME, word, start, at)
        elif group == "quoted":
            value = _ESCAPE.sub(lambda found: _UNESCAPED.get(found[0], found[0]), word[1:-1])
            yield Token(NAME, value, start, at)
        elif word == "<" and (end := _html_end(text, at)):
            at = end
            yield Token(NAME, Html(text[start + 1 : at - 1]), start, at)
        else:
            yield Token(word, word, start, at)
    yield Token(END, "", at, at)


def _html_end(text: str, start: int) -> int | None:
    depth = 1
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    return None
