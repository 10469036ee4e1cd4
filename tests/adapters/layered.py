"""A model with modules that occur once, and layers that are a family."""

from tests.support.sketch import Sketch, attention, feed_forward


def layered():
    """The first of its five layers has a Sin more."""
    sketch = Sketch()
    x = sketch.chain(sketch.add("MatMul", None, None, scope="embed"), "Tanh", scope="embed")
    for layer in range(5):
        scope = f"layers.{layer}"
        x = attention(sketch, x, scope=f"{scope}/attn")
        x = x if layer else sketch.add("Sin", x, scope=scope)
        x = feed_forward(sketch, x, scope=f"{scope}/mlp")
    sketch.chain(sketch.add("MatMul", x, None, scope="head"), "Sigmoid", scope="head")
    return sketch
