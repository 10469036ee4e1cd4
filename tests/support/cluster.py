"""A real `dask scheduler` with two worker processes, on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

WITHOUT_GRAPHFOLD = "import sys, dask.__main__ as d; sys.modules['graphfold'] = None; d.main()"


@contextmanager
def dask_cluster(folder, lacking=None):
    """Yields the scheduler's address and the processes, the scheduler's last.

    `lacking` is "scheduler" or "worker": there, Python cannot import graphfold.
    """
    distributed = pytest.importorskip("distributed")
    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        entry = ["-c", WITHOUT_GRAPHFOLD] if arguments[0] == lacking else ["-m", "dask"]
        command = [sys.executable, *entry, *arguments, *local, f"--scheduler-file={file}"]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=folder))

    try:
        start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--nthreads=1", "--no-nanny", f"--local-directory={folder}")
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, [*processes[1:], processes[0]]
    finally:
        for process in processes:
            process.kill()
            process.wait()
