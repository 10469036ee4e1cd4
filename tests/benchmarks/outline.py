"""Score the outlines of the models in a folder against their authors' modules.

python -m tests.benchmarks.outline FOLDER

`export_models.py` fills such a folder.

Needs the `test` extra.
"""

import sys
from pathlib import Path
from statistics import mean

import graphfold
from tests.support.scoring import nameless, score

FIGURES = ("layers", "parts", "backward", "grouped", "crossing")


def row(title, figures):
    cells = (f"{figures[name]:.2f}" if name in figures else "" for name in FIGURES)
    return f"| {title} | {' | '.join(cells)} |"


def main(folder):
    models = [path for path in sorted(Path(folder).iterdir()) if path.suffix in (".onnx", ".pb")]
    models = [path for path in models if path.with_suffix(".modules.json").exists()]
    print(f"| Model | {' | '.join(FIGURES)} |\n|---|{'--:|' * len(FIGURES)}")
    for title, prepare, suffixes in (
        ("with names", Path, (".onnx", ".pb")),
        ("without names", nameless, (".onnx",)),
    ):
        scores = {p: score(p, graphfold.fold(prepare(p))) for p in models if p.suffix in suffixes}
        for path, figures in scores.items():
            print(row(f"{path.stem}, {title}", figures))
        known = {name for figures in scores.values() for name in figures}
        means = {name: mean(s[name] for s in scores.values() if name in s) for name in known}
        print(row(f"**Mean of {len(scores)}, {title}**", means))


if __name__ == "__main__":
    main(*sys.argv[1:])
