"""The outline of a training graph: its phases, the loss, the backward pass and the optimizer."""
