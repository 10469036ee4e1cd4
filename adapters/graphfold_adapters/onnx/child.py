"""What the child process of `runtime` does: load one model, then run it on each input sent."""

import contextlib
import os
import pickle
import sys
from typing import Any


def serve() -> None:
    """Answer each request with (problem, outputs), until the requests end."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever onnxruntime prints must not land among the replies
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash is an answer, and needs no dump
    session = None
    with contextlib.suppress(EOFError):
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                if session is None:
                    session, outputs = _load(*request), None
                elif request is None:
                    outputs = [session.end_profiling()]
                else:
                    outputs = session.run(None, request)
                reply = pickle.dumps(("", outputs))
            except Exception as error:  # onnxruntime's exceptions share no base
                reply = pickle.dumps((str(error) or type(error).__name__, None))
            replies.write(reply)
            replies.flush()


def _load(data: bytes, folder: str | None, optimise: bool, profile: str | None) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    if not optimise:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    if profile is not None:
        options.enable_profiling, options.profile_file_prefix = True, profile
    if folder is not None:
        key = "session.model_external_initializers_file_folder_path"
        options.add_session_config_entry(key, folder)
    return onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])
