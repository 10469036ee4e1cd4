"""Fixing the sizes that a model's inputs leave open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from graphfold.errors import GraphfoldError
from graphfold.ir.graph import Tensor
from graphfold.ir.trace import Shapes
from graphfold.text import counted

BATCH = 1
# A length and an image's side. Later pairs serve models that the first does not fit: one with few
# positions, or one that takes sound.
DEFAULTS = ((128, 224), (32, 256), (8, 64), (16000, 512))
MAX_LISTED = 12  # inputs in one line; a cache can bring a hundred


def spelled(tensor: Tensor) -> str:
    """As `--shape` takes it: `input_ids=2x128`, or with a named size `input_ids=<batch>x128`."""
    if tensor.shape is None:
        return tensor.name
    sizes = (f"<{size}>" if isinstance(size, str) else size for size in tensor.shape)
    return f"{tensor.name}=" + "x".join("?" if size is None else str(size) for size in sizes)


def assumption(assumed: Sequence[Tensor]) -> str:
    """A sentence for people, or nothing if no size was assumed."""
    return f"Assumed {_listed(assumed)}; --shape sets others." if assumed else ""


def _listed(tensors: Sequence[Tensor]) -> str:
    more = f" and {len(tensors) - MAX_LISTED} more" * (len(tensors) > MAX_LISTED)
    return (", ".join(map(spelled, tensors[:MAX_LISTED])) or "none") + more


def check_shapes(inputs: Sequence[Tensor], given: Shapes) -> None:
    declared = {tensor.name: tensor for tensor in inputs}
    for name, shape in given.items():
        if (tensor := declared.get(name)) is None:
            raise GraphfoldError(f"it has no input {name!r}; its inputs are {_listed(inputs)}")
        if tensor.shape is None:
            continue
        if len(shape) != len(tensor.shape):
            axes = counted(len(tensor.shape), "size")
            raise GraphfoldError(f"{name!r} takes {axes}, not {len(shape)}: {spelled(tensor)}")
        if any(
            _is_fixed(own) and own != size for own, size in zip(tensor.shape, shape, strict=True)
        ):
            raise GraphfoldError(f"{name!r} has fixed sizes: {spelled(tensor)}")


def sized_inputs(inputs: Sequence[Tensor], given: Shapes) -> Iterator[list[Tensor]]:
    """The inputs with every size fixed, in each way that is worth trying, the usual one first.

    An open size is that of a given input with the same name for it, or else with the same axis.
    """
    check_shapes(inputs, given)
    known: dict[object, int] = {}
    for tensor in inputs:
        for axis, (own, size) in enumerate(
            zip(tensor.shape or (), given.get(tensor.name, ()), strict=False)
        ):
            if not _is_fixed(own):
                known.setdefault(own or object(), size)
                known.setdefault(_role(tensor, axis), size)
    tried = []
    for length, side in DEFAULTS:
        sizes = {"batch": BATCH, "past": 0, "length": length, "side": side, "channels": 3}
        chosen = {(role,): size for role, size in sizes.items()} | known
        sized = [_sized(tensor, given, chosen) for tensor in inputs]
        if sized not in tried:
            tried.append(sized)
            yield sized


def assumed(inputs: Sequence[Tensor], sized: Sequence[Tensor], given: Shapes) -> list[Tensor]:
    pairs = zip(inputs, sized, strict=True)
    return [new for old, new in pairs if new != old and new.name not in given]


def _is_fixed(size: object) -> bool:
    return isinstance(size, int) and size >= 0


def _role(tensor: Tensor, axis: int) -> tuple[str]:
    shape = tensor.shape or ()
    name = str(shape[axis]).lower()
    if axis == 0:
        return ("batch",)
    if "past" in name and "+" not in name:  # a decoder's cache starts empty
        return ("past",)
    if "channel" in name:
        return ("channels",)
    return ("side",) if len(shape) > 3 and "seq" not in name else ("length",)


def _sized(tensor: Tensor, given: Shapes, chosen: dict[object, int]) -> Tensor:
    if tensor.name in given:
        return replace(tensor, shape=tuple(given[tensor.name]))
    if tensor.shape is None:
        return tensor
    sizes = [
        size
        if _is_fixed(size)
        else chosen.setdefault(size or object(), chosen[_role(tensor, axis)])
        for axis, size in enumerate(tensor.shape)
    ]
    return replace(tensor, shape=tuple(sizes))
