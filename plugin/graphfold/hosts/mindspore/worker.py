"""The process that folds one recorded graph, once standard input has named its summary."""

import gc
import json
import os
import sys
from pathlib import Path

from graphfold import api, plugins
from graphfold.errors import GraphfoldError
from graphfold.ir.source import IN_MEMORY


def main(folder: str, options: str) -> None:
    """On failure, the last line of standard error says why."""
    plugins.manager()  # while there is nothing else to do
    if not (summary := os.fsdecode(sys.stdin.buffer.read())):
        return
    try:
        folded = api.fold(Path(summary).read_bytes(), **json.loads(options))
        # `save` would take a missing folder for the name of a file.
        if not Path(folder).is_dir():
            raise GraphfoldError("the folder is gone")
        folded.save(folder)
    except (GraphfoldError, ValueError) as error:
        sys.exit(str(error).removeprefix(f"{IN_MEMORY}: "))
    gc.freeze()  # the search for garbage at exit would be a tenth of a small fold
