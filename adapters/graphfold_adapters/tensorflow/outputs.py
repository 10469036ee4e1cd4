"""Positions for the outputs that functions refer to by name, as in `node:output:index`.

The true order is in TensorFlow's registry of operators. It is tabled here for the common ones with
several outputs; the rest are numbered in a way that is the same throughout a file, which is all
that matching needs.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

_BATCH_NORM = "y batch_mean batch_variance reserve_space_1 reserve_space_2"
_BATCH_NORM_GRAD = "x_backprop scale_backprop offset_backprop"
OUTPUT_ORDER = {
    "BroadcastGradientArgs": "r0 r1",
    "FusedBatchNorm": _BATCH_NORM,
    "FusedBatchNormV2": _BATCH_NORM,
    "FusedBatchNormV3": f"{_BATCH_NORM} reserve_space_3",
    "FusedBatchNormGrad": _BATCH_NORM_GRAD,
    "FusedBatchNormGradV2": _BATCH_NORM_GRAD,
    "FusedBatchNormGradV3": _BATCH_NORM_GRAD,
    "MaxPoolWithArgmax": "output argmax",
    "Merge": "output value_index",
    "SoftmaxCrossEntropyWithLogits": "loss backprop",
    "SparseSoftmaxCrossEntropyWithLogits": "loss backprop",
    "StatelessRandomGetKeyCounter": "key counter",
    "Switch": "output_false output_true",
    "TensorListPopBack": "output_handle tensor",
    "TopKV2": "values indices",
    "Unique": "y idx",
}


def first_positions(
    uses: Iterable[tuple[str, str, int]], results: Mapping[str, Sequence[str]]
) -> dict[tuple[str, str], int]:
    """Where each (operator, output) starts, given every (operator, output, index) that is read.

    `results` has the output names of the file's own functions, which can be operators too.
    """
    lengths: dict[str, dict[str, int]] = defaultdict(dict)
    for operator, output, index in uses:
        lengths[operator][output] = max(lengths[operator].get(output, 0), index + 1)
    positions = {}
    for operator, used in lengths.items():
        known = results.get(operator) or OUTPUT_ORDER.get(operator, "").split()
        position = 0
        for output in dict.fromkeys([*known, *sorted(used)]):
            positions[operator, output] = position
            position += used.get(output, 1)
    return positions
