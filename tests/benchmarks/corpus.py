"""Fold every model in a folder with the real command, and print a Markdown table.

python -m tests.benchmarks.corpus FOLDER [FOLD OPTION...]

Needs the `test` extra.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from tests.support.command import graphfold


def measure(model, options, scratch):
    started = time.perf_counter()
    graphfold("fold", model, "-o", scratch / "out", "--report", scratch / "report", *options)
    seconds = time.perf_counter() - started
    return json.loads((scratch / "report").read_text())["graphs"][0], seconds


def main(folder, *options):
    print("| Model | Nodes | To read | Widest page | Seconds |\n|---|--:|--:|--:|--:|")
    for model in sorted(
        path for path in Path(folder).rglob("*") if path.suffix in (".onnx", ".pb")
    ):
        with tempfile.TemporaryDirectory() as scratch:
            runs = [measure(model, options, Path(scratch)) for _ in range(3)]
        report, seconds = runs[0][0], min(seconds for _, seconds in runs)
        figures = f"{len(report['nodes']):,} | {report['to_read']} | {report['widest_page']}"
        print(f"| {model.relative_to(folder)} | {figures} | {seconds:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
