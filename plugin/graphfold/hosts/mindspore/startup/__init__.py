"""Turning the hook on in a new interpreter, through its environment alone."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from graphfold.options import Options


def hooked_environment(options: Options) -> dict[str, str]:
    """This environment, with the `sitecustomize` of this folder first on Python's path."""
    path = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(path),
        "GRAPHFOLD_HOOK_OPTIONS": json.dumps(asdict(options)),
    }
