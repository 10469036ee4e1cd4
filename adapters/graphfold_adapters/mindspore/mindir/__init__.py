"""MindIR, the format that `mindspore.export` writes."""
