"""Small MindSpore files, built for the tests."""

import struct
from pathlib import Path

from graphfold.sdk import Placement
from graphfold_adapters.mindspore import schema
from graphfold_adapters.protobuf.records import checksum

RUN = Path(__file__).parents[2] / "fixtures" / "mindspore" / "summary_run"
"""Written by MindSpore 2.10 while it trained a small residual network."""
SUMMARY = next(RUN.glob("*_MS"))
LINEAGE = next(RUN.glob("*_lineage"))


def chain(size=4, name="Net_construct_1"):
    graph = schema.GraphProto(name=name, parameters=[{"name": "x"}])
    for at in range(size):
        graph.node.add(
            input=[{"name": str(at) if at else "x", "type": 0}],
            name=str(at + 1),
            op_type="ReLU",
            scope=f"Default/{at}",
            full_name=f"Default/{at}/ReLU-op0",
        )
    return graph


def wrapped(graph):
    return schema.ModelProto(ir_version=1, graph=graph).SerializeToString()


def all_into(scope, graph):
    return Placement([scope] * len(graph), ["Block"] * len(graph), range(len(graph)))


def nested(number, payload):
    size, prefix = len(payload), bytearray([number << 3 | 2])
    while size > 127:
        prefix.append(size & 127 | 128)
        size >>= 7
    return bytes([*prefix, size]) + payload


def record(number, payload):
    event = b"\t" + struct.pack("<d", 1.5) + b"\x10\x07" + nested(number, payload)
    size = struct.pack("<Q", len(event))
    return size + struct.pack("<I", checksum(size)) + event + struct.pack("<I", checksum(event))


OPENING = record(3, b"MindSpore.Event:1")


def graph_record(graph):
    return record(4, graph.SerializeToString())


def write_summary(run, *records, name="events.out.events.summary.1.0.host_MS"):
    run.mkdir(parents=True, exist_ok=True)
    (run / name).write_bytes(b"".join([OPENING, *records]))
    return run / name
