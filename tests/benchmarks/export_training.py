"""Export the training steps of narrow networks, each with the layers that its author wrote.

python -m tests.benchmarks.export_training FOLDER [NAME...]

Writes NAME.pb and NAME.modules.json, which lists the layers, their direct sub-modules and their
gradients as positions in the node list. It places only the heavy nodes listed under `judged`: by
the parameter that they read in MindSpore, and by their names in TensorFlow. A recomputed node
counts as part of the gradient. The `tiny_` recipes are exported only when named.

Needs the `test`, `mindspore` and `tensorflow` extras.
"""

import json
import os
import re
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

HEAVY = re.compile(r"(Depthwise|Batch)?(Conv(?!ert)|MatMul)|Einsum|Dense|LSTM|Softmax$")
STACK, STAGES, BLOCKS = r"layers\.\d+", r"stage\d\.\d+", r"block\d+"

# Name of a recipe: (its framework, pattern for the paths of its layers).
RECIPES = {
    "transformer_adam": ("mindspore", STACK),
    "transformer_amp": ("mindspore", STACK),
    "transformer_scaler": ("mindspore", STACK),
    "transformer_jit_recompute": ("mindspore", STACK),
    "resnet_amp": ("mindspore", STAGES),
    "resnet_allreduce": ("mindspore", STAGES),
    "unet_rmsprop": ("mindspore", r"(down|up)\.\d+|middle"),
    "bert_accumulate": ("mindspore", STACK),
    "bert_accumulate_if": ("mindspore", STACK),
    "translator_adamw": ("mindspore", r"(en|de)coder\.\d+"),
    "tagger_lstm": ("mindspore", STACK),
    "tiny_mindspore_transformer": ("mindspore", STACK),
    "keras_transformer": ("tensorflow", r"layer_\d+"),
    "keras_mobilenet2": ("tensorflow", r"block_\d+|expanded_conv"),
    "keras_mixed": ("tensorflow", BLOCKS),
    "v1_resnet": ("tensorflow", BLOCKS),
    "tiny_keras_resnet": ("tensorflow", BLOCKS),
}


def outline(placed, layer_paths):
    found = {kind: defaultdict(list) for kind in ("layers", "parts", "backward")}
    judged = []
    for position, op, path, is_forward in placed:
        if not HEAVY.match(op):
            continue
        judged.append(position)
        if match := re.search(rf"(?P<layer>{layer_paths})(?P<part>\.\w+(?=\.))?", path):
            found["layers" if is_forward else "backward"][match["layer"]].append(position)
            if is_forward and match["part"]:
                found["parts"][match[0]].append(position)
    found["parts"] = {path: nodes for path, nodes in found["parts"].items() if len(nodes) > 1}
    answer = {
        kind: [{"path": path, "cls": kind, "nodes": nodes} for path, nodes in modules.items()]
        for kind, modules in found.items()
    }
    return answer | {"judged": judged}


def write(path):
    framework, layer_paths = RECIPES[path.stem]
    module = import_module(f"tests.benchmarks.training_{framework}")
    data, placed = module.export(getattr(module, path.stem))
    answer = outline(placed, layer_paths)
    path.write_bytes(data)
    path.with_suffix(".modules.json").write_text(json.dumps(answer, separators=(",", ":")) + "\n")
    return f"{path.stem}: {len(data):,} bytes, {len(answer['layers'])} layers"


def main(folder, *names):
    # Stop before kernels are chosen: the CPU has none for Lamb or for the overflow check.
    os.environ["MS_DEV_PRECOMPILE_ONLY"] = "1"
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names or [name for name in RECIPES if not name.startswith("tiny_")]:
        # A process each, as both frameworks keep policies and name counters in global state.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(write, Path(folder, f"{name}.pb")).result(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
