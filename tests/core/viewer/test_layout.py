import signal
import subprocess
import sys

import pytest

from graphfold.viewer import layout

# Graphviz needs many minutes for this. The signal comes from outside, as Ctrl-C does.
ENDLESS = """
import itertools
from graphfold.viewer.layout import lay_out
print(flush=True)
lay_out([(60, 30)] * 140, list(itertools.combinations(range(140), 2)))
"""


def test_a_large_page_is_laid_out_in_full():
    count = 100
    edges = [(k, k + step) for step in (1, 2) for k in range(count - step)]
    assert layout._most_bends(edges) > layout.BRIEF
    drawn = layout.lay_out([(60, 30)] * count, edges)
    assert set(drawn.curves) == set(edges)
    assert all(drawn.centres[source][1] < drawn.centres[target][1] for source, target in edges)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_layout_and_leaves_no_process():
    psutil = pytest.importorskip("psutil")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as process:
        family = [psutil.Process(process.pid)]
        try:
            process.stdout.readline()
            idle = family[0].cpu_times().user
            while sum(member.cpu_times().user for member in family) < idle + 0.5:
                family[1:] = family[0].children()
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.05)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
            assert not psutil.wait_procs(family[1:], timeout=60)[1]
        finally:
            for member in filter(psutil.Process.is_running, family):
                member.kill()
