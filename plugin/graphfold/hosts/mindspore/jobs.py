"""Running the folds of a training job, each in a new interpreter.

A thread could not be stopped, might hold a lock or be half-way through an import at a fork, and
would be stuck with the slow protobuf that MindSpore selects. Workers talk through files, as a full
pipe would hold up the summary.
"""

from __future__ import annotations

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from graphfold.options import Options
from graphfold.text import printable

log = logging.getLogger("graphfold")

PATIENCE_SECONDS = 120.0  # a fold must not hold up the end of training for longer
_POLL_SECONDS = 0.005
_MAX_WORKERS = 2  # the other cores are for training
_TIME_BYTES = 9  # every event starts with the time
# The worker finds graphfold and its plugins wherever the script does. It makes little garbage.
_WORKER = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[3:]; "
    "from graphfold.hosts.mindspore.worker import main; main(*sys.argv[1:3])"
)


def warn(text: str) -> None:
    log.warning("graphfold: %s", printable(text))


@contextmanager
def warning_on_failure(subject: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # nothing may reach the training loop
        warn(f"{subject}: {type(error).__name__}: {error}")


def _worker_environment() -> dict[str, str]:
    # NumPy's idle threads would spin on the cores that training needs.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
    # MindSpore sets this to `python`, which makes a fold many times slower.
    environment.pop("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", None)
    return environment


def _write_summary(event: bytes, path: Path) -> None:
    """A summary of one event, from MindSpore's own writer. The run's is unflushed, and growing."""
    writer = sys.modules["mindspore.train.summary._writer_pool"].SummaryWriter(str(path))
    try:
        writer.write("graph", event)
    finally:
        writer.close()


class _Worker:
    """It starts at once, and waits for `give`."""

    def __init__(self, folder: Path, options: Options) -> None:
        arguments = [str(folder), json.dumps(asdict(options)), *map(str, sys.path)]
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `end`
        self.process = subprocess.Popen(
            [sys.executable, "-c", _WORKER, *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._output,
            env=_worker_environment(),
        )

    def give(self, event: bytes) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="graphfold-")
        _write_summary(event, path := Path(self._scratch.name, "summary"))
        assert self.process.stdin
        with suppress(BrokenPipeError), self.process.stdin as told:  # `end` says why it died
            told.write(os.fsencode(path))

    def end(self) -> str | None:
        """Stop the worker if it still runs. Returns why it failed, if it did."""
        try:
            return self._stopped()
        finally:
            assert self.process.stdin
            self.process.stdin.close()
            if self._scratch:
                self._scratch.cleanup()

    def _stopped(self) -> str | None:
        with self._output as output:
            status = self.process.poll()
            if status is None:
                self.process.kill()
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(1)
                return "stopped before it was done; run `graphfold fold` on the folder"
            if status == 0:
                return None
            output.seek(0)
            lines = output.read().decode(errors="replace").strip().splitlines()
            return lines[-1] if lines and status > 0 else f"the worker ended with status {status}"


class RunFolds:
    """The folds for one open summary record."""

    def __init__(self, folder: Path, options: Options) -> None:
        self._folder, self._options = folder, options
        self._seen: set[int] = set()
        self._waiting: deque[bytes] = deque()
        self._workers: list[_Worker] = []
        self._failures: set[str] = set()
        self._spare: _Worker | None = None

    def stand_by(self) -> None:
        """Start the first worker before its graph comes, as that is most of a small fold."""
        with suppress(OSError):  # a graph that comes tries again, and says what is wrong
            self._spare = _Worker(self._folder, self._options)

    def add(self, event: bytes) -> None:
        """A script may record the same graph at every step. It is folded once."""
        if (graph := hash(event[_TIME_BYTES:])) not in self._seen:
            self._seen.add(graph)
            self._waiting.append(event)

    def advance(self) -> None:
        """Collect the workers that are done and start the next ones, without waiting."""
        for done in [w for w in self._workers if w.process.poll() is not None]:
            self._end(done)
        while self._waiting and len(self._workers) < _MAX_WORKERS:
            event = self._waiting.popleft()
            worker, self._spare = self._spare, None
            try:
                worker = worker or _Worker(self._folder, self._options)
                worker.give(event)
                self._workers.append(worker)
            except Exception as error:  # MindSpore's writer raises several kinds
                self._report(f"{type(error).__name__}: {error}")
                if worker:
                    worker.end()

    def finish(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._workers and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            self.advance()
        for worker in self._workers[:]:
            self._end(worker)
        if self._spare:
            self._spare.end()

    def _end(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        if failure := worker.end():
            self._report(failure)

    def _report(self, failure: str) -> None:
        if failure not in self._failures:
            self._failures.add(failure)
            warn(f"a graph of {self._folder} was not folded: {failure}")
