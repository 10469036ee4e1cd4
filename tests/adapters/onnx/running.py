import numpy as np
import onnxruntime


def outputs(model, **feeds):
    """Run a model, or a path, with optimisation off on seeded inputs."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 3
    source = model.SerializeToString() if hasattr(model, "graph") else str(model)
    session = onnxruntime.InferenceSession(source, options)
    random = np.random.default_rng(0)
    for value in session.get_inputs():
        dtype = value.type.removeprefix("tensor(")[:-1].replace("float", "float32")
        feeds.setdefault(value.name, (random.random(value.shape) * 2).astype(dtype))
    return [output.tobytes() for output in session.run(None, feeds)]
