"""The real MindInsight, on a free loopback port.

It cannot share an environment with a current protobuf, so it lives in its own, whose folder
GRAPHFOLD_MINDINSIGHT names.
"""

import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

if TYPE_CHECKING:
    from playwright.sync_api import Page

PATIENCE = 90  # seconds


@dataclass(frozen=True)
class MindInsight:
    """A run is named as MindInsight does: `./` and its path in the summary folder."""

    url: str

    def get(self, route: str, **query: str) -> Any:
        address = f"{self.url}/v1/mindinsight/{route}?{urlencode(query)}"
        with build_opener(ProxyHandler({})).open(address, timeout=PATIENCE) as response:
            return json.load(response)

    def wait_for_graph(self, run: str, tag: str) -> None:
        """Runs load in the background. A `.pb` file's tag is its name."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            with suppress(URLError, ConnectionError):
                found = self.get("datavisual/plugins", train_id=run, manual_update="true")
                tags = {*found["plugins"]["graph"], *found["plugins"]["optimized_graph"]}
                if {tag, f"{tag} (optimized)"} <= tags:
                    return
            time.sleep(0.2)
        pytest.fail(f"MindInsight did not load {tag} of {run}")

    def items(self, run: str, tag: str, scope: str = "", optimize: bool = False) -> dict[str, str]:
        """The type of each item on one page, by name."""
        tag, mode = (f"{tag} (optimized)", "optimize") if optimize else (tag, "normal")
        query = {"train_id": run, "tag": tag, "mode": mode} | ({"name": scope} if scope else {})
        return {n["name"]: n["type"] for n in self.get("datavisual/graphs/nodes", **query)["nodes"]}

    def show(self, page: "Page", run: str) -> None:
        """Open a run's graph page, without the tour."""
        page.add_init_script('localStorage.graphShowGuide = "true"')
        page.goto(f"{self.url}/#/train-manage/graph?{urlencode({'train_id': run})}")
        page.locator("#graph g.node").first.wait_for()


def installation() -> Path:
    """The folder of MindInsight's programs. Skips the test if there is none."""
    folder = os.environ.get("GRAPHFOLD_MINDINSIGHT")
    if not folder:
        pytest.skip("GRAPHFOLD_MINDINSIGHT does not name an environment with MindInsight")
    programs = Path(folder).absolute() / "bin"
    if not (programs / "mindinsight").exists():
        pytest.skip(f"GRAPHFOLD_MINDINSIGHT: there is no mindinsight in {programs}")
    return programs


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def running_mindinsight(summary_folder: Path) -> Iterator[MindInsight]:
    programs, port = installation(), free_port()
    environment = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as workspace:
        log = Path(workspace, "start.log")
        command = [str(programs / "mindinsight"), "start", f"--port={port}", "--reload-interval=1"]
        command += [f"--summary-base-dir={summary_folder.absolute()}", f"--workspace={workspace}"]
        with log.open("wb") as stream:
            # The server outlives this command but stays in its group, even after a failed start.
            starter = subprocess.Popen(
                command,
                env=environment | {"HOME": workspace},
                stdout=stream,
                stderr=stream,
                start_new_session=True,
            )
        try:
            if starter.wait(PATIENCE):
                pytest.fail(f"MindInsight did not start:\n{log.read_text()}")
            yield MindInsight(f"http://127.0.0.1:{port}")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(starter.pid, signal.SIGKILL)
            starter.wait()
