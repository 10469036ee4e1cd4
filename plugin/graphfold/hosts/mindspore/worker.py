"""The process that folds one recorded graph, which it reads as a summary from standard input."""

import gc
import json
import sys
from pathlib import Path

from graphfold import api
from graphfold.errors import GraphfoldError
from graphfold.ir.source import IN_MEMORY


def main(folder: str, options: str) -> None:
    """On failure, the last line of standard error says why."""
    try:
        folded = api.fold(sys.stdin.buffer.read(), **json.loads(options))
        # `save` would take a missing folder for the name of a file.
        if not Path(folder).is_dir():
            raise GraphfoldError("the folder is gone")
        folded.save(folder)
        gc.freeze()  # the search for garbage at exit would be a tenth of a small fold
    except (GraphfoldError, ValueError) as error:
        sys.exit(str(error).removeprefix(f"{IN_MEMORY}: "))
