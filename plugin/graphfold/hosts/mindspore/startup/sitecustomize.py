"""Python imports this at start-up under `graphfold run`, also in the ranks that a script starts."""

import json
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def _start() -> None:
    here = Path(__file__).parent
    sys.path[:] = [entry for entry in sys.path if Path(entry) != here]
    options = os.environ.get("GRAPHFOLD_HOOK_OPTIONS")
    # The script may start the Python of another environment.
    if options and find_spec("graphfold"):
        import_module("graphfold").enable_mindspore_hook(**json.loads(options))

    # Run the `sitecustomize` that this one hides.
    ours = sys.modules.pop(__name__)
    if find_spec(__name__):
        import_module(__name__)
    else:
        sys.modules[__name__] = ours


if __name__ == "sitecustomize":
    _start()
