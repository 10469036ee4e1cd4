"""Finding MindInsight's program, or installing it: it cannot share our environment."""

import fcntl
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from graphfold.errors import GraphfoldError, blaming

VERSION = "2.3.1"
_PYTHONS = ("3.11", "3.10", "3.9")
_ADVICE = "name an installation with --mindinsight"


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
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not complete.exists():
                    python = _supported_python()
                    announce(f"setting up MindInsight {VERSION} in {folder}, once ...")
                    _install(python, folder)
                    complete.touch()
    return folder / "bin" / "mindinsight"


def _supported_python() -> str:
    if f"{sys.version_info.major}.{sys.version_info.minor}" in _PYTHONS:
        return sys.executable
    for version in _PYTHONS:
        if found := shutil.which(f"python{version}"):
            return found
    raise GraphfoldError(f"it needs Python {_PYTHONS[-1]} to {_PYTHONS[0]} on PATH; or {_ADVICE}")


def _install(python: str, folder: Path) -> None:
    pip = [str(folder / "bin" / "python"), "-m", "pip", "--disable-pip-version-check"]
    try:
        for command in (
            [python, "-m", "venv", "--clear", str(folder)],
            [*pip, "install", "--no-input", f"mindinsight=={VERSION}"],
        ):
            done = subprocess.run(
                command, env=own_environment(), capture_output=True, text=True, errors="replace"
            )
            if done.returncode:
                raise GraphfoldError(f"{last_line(done.stderr or done.stdout)}; {_ADVICE}")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
