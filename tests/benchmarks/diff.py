"""How `diff` tells known changes to the models in a folder, and its time beside `fold`'s.

python -m tests.benchmarks.diff FOLDER [SEED]

Takes the ONNX models with a `NAME.modules.json` beside them. Needs the `test` extra.
"""

import sys
import tempfile
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from random import Random

import onnx

import graphfold
from tests.benchmarks import generators
from tests.support import command
from tests.support.changes import assert_nothing_is_missed, copied, disguised, without_layer
from tests.support.edits import EDITS, layers_of
from tests.support.sketch import save


def marked(report):
    return len(report["removed"]) + len(report["added"]) + len(report["changed"])


def is_just(layer, model, report):
    """Equal constants cannot be told apart, so only their number counts."""
    strays = set(layer) ^ set(report["removed"])
    is_whole = all(model.graph.node[node].op_type == "Constant" for node in strays)
    return is_whole and len(report["changes"]) == 1 and marked(report) == len(layer)


def cases(model, layers, random):
    """Each kind of change, the changed model, and a test of the report."""
    yield "none", model, lambda report: report["same"] and not marked(report)
    for edit in EDITS:
        edited = copied(model)
        edit(edited.graph.node, sorted(random.choice(layers)), random)
        yield "one edit", edited, lambda r: len(r["changes"]) == 1 and marked(r) <= 3
    nodes = (edited := copied(model)).graph.node
    lasts = [max((n for n in layer if nodes[n].op_type == "Add"), default=None) for layer in layers]
    if lasts := [node for node in lasts if node is not None]:
        for node in lasts:
            nodes[node].op_type = "Sub"
        yield "in every layer", edited, lambda r: [c["count"] for c in r["changes"]] == [len(lasts)]
    before, layer = random.choice(list(pairwise(map(sorted, layers))))
    if shorter := without_layer(model, layer, before):
        yield (
            "a layer out",
            shorter,
            lambda r: is_just(layer, model, r),
        )


def count_hits(models, random):
    outcomes = defaultdict(list)
    for path in models:
        model = onnx.load(path)
        for kind, changed, is_right in cases(model, layers_of(path), random):
            found = graphfold.diff(model, new := disguised(changed, random))
            assert_nothing_is_missed(model, new, found.report)
            outcomes[kind].append(is_right(found.report))
            if not outcomes[kind][-1]:
                print(f"missed in {path.name}: {kind}, {marked(found.report)} marked\n{found}")
    for kind, some in outcomes.items():
        print(f"{kind}: {sum(some)} of {len(some)}")


def seconds(*arguments):
    started = time.perf_counter()
    command.graphfold(*arguments)
    return time.perf_counter() - started


def time_at_scale(folder, nodes=100_000):
    sketch = generators.inference(nodes)
    old = save(generators.to_onnx(sketch), folder / "old.onnx")
    sketch.operators = ["Mul" if name == "Div" else name for name in sketch.operators]
    new = save(generators.to_onnx(sketch), folder / "new.onnx")
    folding = seconds("fold", old) + seconds("fold", new)
    comparing = seconds("diff", old, new)
    print(f"{len(sketch):,} nodes: {comparing:.1f} s, {comparing / folding:.1f}× folding both")


def main(folder, seed="0"):
    count_hits([p for p in sorted(Path(folder).glob("*.onnx")) if layers_of(p)], Random(int(seed)))
    with tempfile.TemporaryDirectory() as scratch:
        time_at_scale(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
