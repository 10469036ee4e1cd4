"""The core-growth miner on random graphs."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from graphfold.mining.grow.epochs import find_cores
from graphfold.mining.grow.growth import Grower
from graphfold.mining.labels import Labeller
from graphfold.options import Options
from tests.core.mining.test_properties import place, random_block, tangle
from tests.support import rules
from tests.support.sketch import Sketch, fold_graph, transformer


@pytest.mark.parametrize("seed", range(40))
def test_every_fold_obeys_the_rules(seed):
    random = Random(seed)
    graph = tangle(random).graph()
    options = {
        "scopes": random.choice(["keep", "rebuild"]),
        "min_nodes": random.randint(1, 5),
        "max_nodes": random.choice([None, 6]),
        "min_instances": random.randint(2, 3),
    }
    rules.assert_sound(graph, fold_graph(graph, miner="grow", **options).report["graphs"][0])


@pytest.mark.parametrize("seed", range(20))
def test_every_core_is_exact_and_disjoint(seed):
    graph = tangle(Random(seed)).graph()
    wiring = Labeller("structure").wiring(graph)
    edges = list(zip(wiring.sources, wiring.targets, wiring.kinds, strict=True))
    with ThreadPoolExecutor(2) as pool:
        cores = find_cores(Grower(wiring, Options(max_nodes=9), convex=False), pool)
    for core in cores:
        assert len(set(core.ravel())) == core.size
        assert len(core) >= 2
        assert core.shape[1] <= 9
        forms = set()
        for row in core:
            at = {node: column for column, node in enumerate(row)}
            inner = sorted((at[a], at[b], kind) for a, b, kind in edges if a in at and b in at)
            forms.add((tuple(wiring.labels[row]), tuple(inner)))
        assert len(forms) == 1


@pytest.mark.parametrize("seed", range(20))
def test_blocks_planted_among_noise_are_found(seed):
    random = Random(seed)
    block = random_block(random, random.randint(4, 25), [f"Op{k}" for k in range(40)])
    sketch, planted = Sketch(), []
    sketch.add("Input")
    for _ in range(random.randint(2, 9)):
        planted.append(place(sketch, block, len(sketch) - 1))
        sketch.add(f"Noise{len(sketch)}", len(sketch) - 1)
    found = rules.instances(fold_graph(sketch.graph(), miner="grow").report["graphs"][0])
    assert all(nodes in found for nodes in planted)


def test_a_deep_transformer_becomes_a_stack():
    sketch, layers = transformer(12)
    report = fold_graph(sketch.graph(), miner="grow").report["graphs"][0]
    assert max(map(len, rules.stacks(report))) >= 11 * len(layers[0])


@pytest.mark.parametrize("period", [["Relu"], ["Adam", "Depend"]])
def test_a_run_of_repeats_below_the_smallest_size_is_found(period):
    sketch = Sketch()
    sketch.chain(sketch.add("Input"), *period * 41)
    report = fold_graph(sketch.graph(), miner="grow").report["graphs"][0]
    assert max(map(len, rules.stacks(report))) >= 40 * len(period)
