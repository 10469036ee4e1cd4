"""What every command shares: results on standard output, progress and errors on standard error."""

import argparse
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TextIO

from graphfold.errors import GraphfoldError, OptionError
from graphfold.text import printable

EXIT_STATUS = "Exit status: 0 done, 1 bad input, 2 bad usage."
QUIET_SECONDS = 2.0  # shorter work shows no progress
_ASCII = str.maketrans({"×": "x", "→": "->", "├": "|", "└": "`", "│": "|", "─": "-", "·": "-"})


def say(text: str, stream: TextIO | None = None) -> None:
    """Print, whatever the locale can encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    print(text, file=stream, flush=True)


def say_written(paths: Iterable[Path]) -> None:
    for path in paths:
        say(f"Wrote {printable(str(path))}")


def complain(text: str) -> None:
    say(f"graphfold: {printable(text)}", sys.stderr)


class _Progress(logging.Handler):
    """Shows warnings at once, and the steps of work only once it has proved long."""

    def __init__(self) -> None:
        super().__init__()
        self._started = time.monotonic()
        self._unsaid = ""
        self.timer = threading.Timer(QUIET_SECONDS, self._say_step)
        self.timer.daemon = True

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            complain(f"warning: {record.getMessage()}")
            return
        self._unsaid = record.getMessage()
        if time.monotonic() - self._started > QUIET_SECONDS:
            self._say_step()

    def _say_step(self) -> None:
        step, self._unsaid = self._unsaid, ""
        if step:
            complain(f"{step} ...")


def run_command(parser: argparse.ArgumentParser, command: Callable[[], int | None]) -> int:
    """Run a command, and turn what goes wrong into one line and an exit status."""
    log, progress = logging.getLogger("graphfold"), _Progress()
    level, propagate = log.level, log.propagate
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    log.propagate = False
    progress.timer.start()
    try:
        return command() or 0
    except OptionError as error:
        parser.error(f"--{error.option.replace('_', '-')} {error.problem}")
    except GraphfoldError as error:
        complain(str(error))
        return 1
    except MemoryError:
        complain("out of memory")
        return 1
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except BrokenPipeError:
        # The reader left, as `head` does. Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        progress.timer.cancel()
        log.removeHandler(progress)
        log.setLevel(level)
        log.propagate = propagate
