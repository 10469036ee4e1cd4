"""Measured time from onnxruntime's profile. Only `running` imports onnx, which is slow to load."""
