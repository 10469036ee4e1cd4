"""Blocks fall where a model's author would draw them."""

import random

import pytest

from tests.support import rules
from tests.support.sketch import Sketch, attention, feed_forward, fold_graph, rms_norm, transformer


def report_of(sketch, **options):
    return fold_graph(sketch.graph(), **options).report["graphs"][0]


def names(report):
    return {pattern["name"]: len(pattern["instances"]) for pattern in report["patterns"]}


def test_encoder_and_decoder_layers_are_cut_before_their_attention():
    sketch, layers = Sketch(), []
    x = sketch.add("Gather")
    for _ in range(6):
        start, x = len(sketch), feed_forward(sketch, attention(sketch, x))
        layers.append(set(range(start, len(sketch))))
    memory, x = rms_norm(sketch, x), sketch.add("Gather")
    for _ in range(6):
        start, x = len(sketch), attention(sketch, x)
        x = feed_forward(sketch, attention(sketch, x, memory))
        layers.append(set(range(start, len(sketch))))
    rms_norm(sketch, x)
    report = report_of(sketch)
    assert all(layer in rules.instances(report) for layer in layers)
    assert names(report).items() >= {"EncoderLayer": 6, "DecoderLayer": 6}.items()


def test_the_order_of_the_file_does_not_matter():
    sketch, layers = transformer(5)
    shuffled, new = sketch.shuffled(random.Random(1))
    found = rules.instances(report_of(shuffled))
    assert all({new[node] for node in layer} in found for layer in layers)


def test_a_long_chain_of_one_operator_is_stacked():
    sketch = Sketch()
    sketch.chain(None, *["Relu"] * 100_000)
    assert report_of(sketch)["to_read"] <= 8


@pytest.mark.parametrize("fan", ["in", "out"])
def test_branches_of_a_hub_are_stacked(fan):
    sketch = Sketch()
    hub = sketch.add("Input") if fan == "out" else None
    ends = [sketch.chain(hub, "Conv", "BatchNorm", "Relu", "MaxPool") for _ in range(10_000)]
    if fan == "in":
        sketch.add("Concat", *ends)
    report = report_of(sketch)
    assert names(report) == {"Conv-BatchNorm-ReLU-MaxPool": 10_000}
    assert report["to_read"] == 6


def test_another_port_or_output_is_another_block():
    sketch = Sketch()
    for output, swapped in [(0, False), (0, False), (1, False), (0, True)]:
        split = sketch.add("Split")
        ends = [sketch.add("Relu", (split, output)), sketch.add("Tanh", (split, 2))]
        sketch.add("Sub", *(ends[::-1] if swapped else ends))
    assert rules.instances(report_of(sketch)) == [{0, 1, 2, 3}, {4, 5, 6, 7}]


def test_pinned_nodes_stay_out_of_every_box():
    sketch, layers = transformer(4)
    pinned = max(layers[-1])
    report = fold_graph(sketch.graph(pinned=[pinned]), page_size=4).report["graphs"][0]
    sections = [section["nodes"] for section in report["sections"]]
    assert report["patterns"]
    assert not any(pinned in box for box in rules.instances(report) + sections)
