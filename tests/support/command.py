"""Running the real command in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
TRAINING = REPOSITORY / "docs" / "examples" / "train.pb"
EXAMPLE = REPOSITORY / "docs" / "examples" / "bert24.onnx"


def graphfold(*arguments, status=0, environment=(), **options):
    done = subprocess.run(
        [sys.executable, "-m", "graphfold", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env={**os.environ, "PYTHONUTF8": "1", **dict(environment)},
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def refusal(*arguments, **options):
    """The one line with which the command turns down bad input."""
    done = graphfold(*arguments, status=1, **options)
    lines = [line for line in done.stderr.splitlines() if not line.endswith(" ...")]
    assert len(lines) == 1, done.stderr
    assert not done.stdout
    return lines[0]
