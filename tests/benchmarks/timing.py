"""Timing whole processes."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def python(*arguments):
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return Run(time.perf_counter() - started, usage.ru_maxrss / 1e3, printed)


def best_of(times, *commands):
    """The fastest run of each command. They take turns, so that all meet the same load."""
    rounds = [[python(*command) for command in commands] for _ in range(times)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def apart(function, *arguments):
    """Call it in another process, as a child starts with its parent's peak memory."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()
