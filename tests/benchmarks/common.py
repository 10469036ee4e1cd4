"""`graphfold common` on one gSpan file: threads, each assignment on Dask, and gBolt if named.

python -m tests.benchmarks.common FILE SUPPORT [GBOLT]

Needs the `test` and `cluster` extras.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from graphfold.analysis.frequent.settings import ASSIGNMENTS
from tests.benchmarks.scale import measure
from tests.support.cluster import dask_cluster


def main(file, support, gbolt=None):
    def run(*options):
        arguments = ["common", file, "--min-support", support, "--count", *options]
        seconds, peak, count = measure("-m", "graphfold", *arguments)
        print(
            f"{options[-1]}: {count.strip()} patterns, {seconds:.1f} s, {peak * 1000:.0f} MB",
            flush=True,
        )

    run("--workers=1")
    run("--workers=2")
    if gbolt:
        share = (int(support) + 0.5) / Path(file).read_text().count("t #")
        started = time.perf_counter()
        command = [gbolt, "-i", file, "-s", str(share)]
        subprocess.run(command, env={"OMP_NUM_THREADS": "1"}, check=True, capture_output=True)
        print(f"gBolt: {time.perf_counter() - started:.1f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch, dask_cluster(Path(scratch)) as (address, _):
        for strategy in ASSIGNMENTS:
            run("--cluster", address, f"--assign={strategy}")


if __name__ == "__main__":
    main(*sys.argv[1:])
