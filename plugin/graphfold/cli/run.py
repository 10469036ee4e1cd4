"""Run an unchanged MindSpore script, and fold each graph in its summaries.

Fold options go before SCRIPT. All that follows it belongs to the script.
"""

import argparse
import os
import sys
from pathlib import Path

from graphfold.cli import arguments
from graphfold.errors import blaming

EXAMPLE = "graphfold run train.py --epochs 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [fold options] SCRIPT [ARGS ...]"
    # Otherwise argparse refuses a script's `--m` as short for several of our options.
    parser.allow_abbrev = False
    text = "the script and its arguments, as for python"
    parser.add_argument("command", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGS]", help=text)
    arguments.add_fold_options(parser)


def run(parsed: argparse.Namespace) -> int:
    import subprocess

    from graphfold.hosts.mindspore.startup import hooked_environment

    script = parsed.command[1:] if parsed.command[:1] == ["--"] else parsed.command
    if not script:
        parsed.parser.error("the following arguments are required: SCRIPT")
    environment = hooked_environment(arguments.fold_options(parsed))
    with blaming(script[0]):
        Path(script[0]).stat()
    # Python itself runs the script, so nothing about that has to be imitated.
    command = [sys.executable, *(["--"] if script[0].startswith("-") else []), *script]
    if os.name == "posix":
        os.execve(sys.executable, command, environment)
    return subprocess.call(command, env=environment)
