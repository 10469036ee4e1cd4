"""Streaming the graphs out of a summary, which can be many gigabytes and still growing.

A record is an 8-byte length, a checksum of that, an Event, and a checksum of the Event.
"""

import logging
import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import google_crc32c

from graphfold.text import counted
from graphfold_adapters.protobuf.wire import NESTED, Outline

log = logging.getLogger("graphfold")

_HEADER = struct.Struct("<QI")
_CHECKSUM_BYTES = 4
_GRAPH_FIELD, _VALUES_FIELD = 4, 5
_GRAPH_TAG = _GRAPH_FIELD << 3 | NESTED
_EVENT_START_BYTES = 32  # the time, the step, and the tag and length of what follows
_LARGE_EVENT_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 20
# From the upper half of a length to the tag of the time that every Event starts with.
_LIKELY_HEADER = re.compile(rb"(?=\0\0\0\0....\t)", re.DOTALL)


def checksum(data: bytes) -> int:
    """CRC-32C, masked as in TFRecord."""
    crc = int(google_crc32c.value(data))
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def _event_size(header: bytes) -> int | None:
    size, expected = _HEADER.unpack(header)
    return size if checksum(header[:8]) == expected else None


def _next_header(stream: BinaryIO, start: int, end: int) -> int:
    """With a length lost, the next record can only be found by its checksum."""
    for at in range(start, end, _CHUNK_BYTES):
        stream.seek(at)
        chunk = stream.read(_CHUNK_BYTES + _HEADER.size)
        for match in _LIKELY_HEADER.finditer(chunk, 4):
            offset = match.start() - 4
            if _event_size(chunk[offset : offset + _HEADER.size]) is not None:
                return at + offset
    return end


def _holds_values(stream: BinaryIO) -> bool:
    start = stream.read(_EVENT_START_BYTES)
    stream.seek(-len(start), os.SEEK_CUR)
    return Outline(start, limit=3).has(_VALUES_FIELD, NESTED)


def read_graphs(stream: BinaryIO, label: str) -> Iterator[bytes]:
    """Each serialised GraphProto in a good record. Large tensors and images are never read."""
    end = stream.seek(0, os.SEEK_END)
    at = stream.seek(0)
    damaged = 0
    while len(header := stream.read(_HEADER.size)) == _HEADER.size and at < end:
        if (size := _event_size(header)) is None:
            damaged += 1
            at = stream.seek(_next_header(stream, at + 1, end))
            continue
        if (after := at + _HEADER.size + size + _CHECKSUM_BYTES) > end:
            break
        at = after
        if size > _LARGE_EVENT_BYTES and _holds_values(stream):
            stream.seek(at)
            continue
        event = stream.read(size)
        if checksum(event) != int.from_bytes(stream.read(_CHECKSUM_BYTES), "little"):
            damaged += 1
        elif _GRAPH_TAG in event[:_EVENT_START_BYTES] and (
            graph := Outline(event).payload(_GRAPH_FIELD)
        ):
            yield bytes(graph)
    if damaged:
        log.warning("%s: left out %s", label, counted(damaged, "damaged record"))
    if at < end:
        log.warning("%s: left out the unfinished last record; is it still being written?", label)
