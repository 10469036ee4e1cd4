"""Workers on a Dask cluster. Dask schedules the tasks, and repeats those of a worker that dies."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from graphfold.analysis.frequent.search import Code, Query, Workers, explore
from graphfold.errors import GraphfoldError

log = logging.getLogger("graphfold")
CONNECT_SECONDS = 10


def _hold(query: Query) -> Query:
    return query


@contextmanager
def cluster(query: Query, address: str) -> Iterator[Workers]:
    try:
        distributed = import_module("distributed")
    except ImportError as error:
        raise GraphfoldError("--cluster needs Dask: install graphfold's `cluster` extra") from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GraphfoldError(f"{address}: no Dask scheduler answers there") from error
    try:
        log.info("waiting for a worker at %s", address)
        client.wait_for_workers(1)
        slots = [worker for worker, count in client.nthreads().items() for _ in range(count)]
        # As a task's result, not scattered data, the graphs can be sent again if they are lost.
        shared = client.submit(_hold, query, pure=False)

        def submit(codes: Sequence[Code], worker: int | None) -> Any:
            place = (
                {} if worker is None else {"workers": slots[worker], "allow_other_workers": True}
            )
            return client.submit(explore, shared, codes, query.budget, pure=False, **place)

        yield Workers(len(slots), submit)
    except (CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError) as error:
        raise GraphfoldError(f"{address}: the cluster failed ({type(error).__name__})") from error
    finally:
        client.close()
