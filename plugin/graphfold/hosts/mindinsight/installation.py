"""Finding MindInsight's program, or installing it: it cannot share our environment."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from graphfold.errors import GraphfoldError, blaming
from graphfold.text import counted

VERSION = "2.3.1"
_PYTHONS = ("3.11", "3.10", "3.9")
_ADVICE = "name an installation with --mindinsight"
_POLL_SECONDS = 1
_SILENCE_SECONDS = 10  # a longer one looks like a hang


def own_environment() -> dict[str, str]:
    """Our variables, less those that would show MindInsight our packages."""
    return {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONHOME")}


def last_line(output: str) -> str:
    return output.strip().rpartition("\n")[2] or "it gave no reason"


def find_program(name: str) -> Path:
    """`name` is the program, or the folder of its environment."""
    path = Path(name).expanduser()
    for candidate in (path / "bin" / "mindinsight", path / "mindinsight", name):
        if found := shutil.which(candidate):
            return Path(found).resolve()
    raise GraphfoldError(f"{name}: neither the mindinsight program nor an environment with it")


def cached_program(announce: Callable[[str], None]) -> Path:
    """The program in the user's cache folder, installed on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "graphfold"
    folder = cache.absolute() / f"mindinsight-{VERSION}"
    # An environment cannot be renamed into place, so a mark written last says that it is whole.
    complete = folder / "complete"
    if not complete.exists():
        with blaming(f"cannot set up MindInsight in {folder}"):
            cache.mkdir(parents=True, exist_ok=True)
            with (cache / "mindinsight.lock").open("w") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    announce("waiting for another graphfold to set up MindInsight ...")
                    fcntl.flock(lock, fcntl.LOCK_EX)
                if not complete.exists():
                    python = _supported_python()
                    announce(f"setting up MindInsight {VERSION} in {folder}, once ...")
                    _install(python, folder, announce)
                    complete.touch()
    return folder / "bin" / "mindinsight"


def _supported_python() -> str:
    if f"{sys.version_info.major}.{sys.version_info.minor}" in _PYTHONS:
        return sys.executable
    for version in _PYTHONS:
        if found := shutil.which(f"python{version}"):
            return found
    raise GraphfoldError(f"it needs Python {_PYTHONS[-1]} to {_PYTHONS[0]} on PATH; or {_ADVICE}")


def _install(python: str, folder: Path, announce: Callable[[str], None]) -> None:
    started = time.monotonic()
    said, said_at = "", started
    try:
        for step in _steps(python, folder):
            now = time.monotonic()
            if step != said or now - said_at >= _SILENCE_SECONDS:
                minutes, seconds = divmod(int(now - started), 60)
                announce(f"{minutes}:{seconds:02} {step} ...")
                said, said_at = step, now
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _steps(python: str, folder: Path) -> Iterator[str]:
    """Install, and yield what is going on, about once a second."""
    for _ in _watched([python, "-m", "venv", "--clear", str(folder)]):
        yield "step 1 of 3: making its environment"
    pip = [str(folder / "bin" / "python"), "-u", "-m", "pip", "--disable-pip-version-check"]
    for output in _watched([*pip, "install", "--no-input", f"mindinsight=={VERSION}"]):
        fetched = re.findall(r"^Collecting ([\w.-]+)", output, re.MULTILINE) or ["mindinsight"]
        if packages := re.search(r"^Installing collected packages: (.+)", output, re.MULTILINE):
            yield f"step 3 of 3: installing {counted(packages[1].count(',') + 1, 'package')}"
        else:
            yield f"step 2 of 3: fetching package {len(fetched)}, {fetched[-1]}"


def _watched(command: list[str]) -> Iterator[str]:
    """Run a command, and yield all its output so far: at the start, and then now and again."""
    with tempfile.NamedTemporaryFile(prefix="graphfold-") as log:
        process = subprocess.Popen(command, env=own_environment(), stdout=log, stderr=log)
        try:
            output = ""
            while process.returncode is None:
                yield output
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)
                output = Path(log.name).read_text(errors="replace")
        finally:
            process.kill()
            process.wait()
    if process.returncode:
        raise GraphfoldError(f"{last_line(output)}; {_ADVICE}")
