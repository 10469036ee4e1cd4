"""Weights that are stored beside a model. They are never loaded, only kept within reach."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import onnx

from graphfold.files import are_one_file, copy_beside, is_stream
from graphfold.sdk import GraphfoldError
from graphfold_adapters.onnx.bodies import tensors_of

log = logging.getLogger("graphfold")
MOVED = "graphfold.weights"  # in a model's metadata: from each new location to the old one


def _locations(model: onnx.ModelProto) -> list[onnx.StringStringEntryProto]:
    external = (t for t in tensors_of(model) if t.data_location == onnx.TensorProto.EXTERNAL)
    return [
        entry for tensor in external for entry in tensor.external_data if entry.key == "location"
    ]


def _relocate(model: onnx.ModelProto, moves: Mapping[str, str]) -> None:
    for entry in _locations(model) if moves else ():
        entry.value = moves.get(entry.value, entry.value)


def find_weights(model: onnx.ModelProto) -> dict[str, str]:
    """Undo `within_reach`. Returns, for each location in the model, the one in its file."""
    old_of: dict[str, str] = {}
    for note in [entry for entry in model.metadata_props if entry.key == MOVED]:
        try:
            old_of = {str(new): str(old) for new, old in json.loads(note.value).items()}
        except (ValueError, AttributeError) as error:
            raise GraphfoldError(f"its metadata {MOVED!r} is damaged") from error
        model.metadata_props.remove(note)
    stored = sorted({str(entry.value) for entry in _locations(model)})
    _relocate(model, old_of)
    return {old_of.get(location, location): location for location in stored}


@contextmanager
def within_reach(
    model: onnx.ModelProto, weights: Mapping[str, str], source: Path, output: Path, may_move: bool
) -> Iterator[None]:
    """Copy the weights to where `output` finds them. Inside the block, the model says where.

    ONNX allows no path that leaves the model's folder, and runtimes refuse a link that does. So
    where such a link has the weights' name, as in a Hugging Face cache, the copy gets another.
    """
    moves = {}
    for number, (location, stored) in enumerate(weights.items()):
        old, new = source.parent / stored, output.parent / location
        if not (is_inside(location) and is_inside(stored)):
            log.warning("%s: the weights %r lie outside its folder; not copied", source, location)
        elif is_stream(output):
            log.warning("%s: the weights %r must be put beside the output", source, location)
        elif are_one_file(new, output):
            raise GraphfoldError(f"{output}: the weights go there; choose another output")
        elif not old.is_file():
            log.warning(
                "%s: the weights %r are missing; put them beside %s", source, location, output
            )
        elif may_move and _is_linked(output.parent, location):
            moves[location] = f"{output.name}.{number}.data"
            copy_beside(old, output.with_name(moves[location]))
        else:
            copy_beside(old, new)
    back = {new: old for old, new in moves.items()}
    _relocate(model, moves)
    if moves:
        model.metadata_props.add(key=MOVED, value=json.dumps(back))
    try:
        yield
    finally:
        _relocate(model, back)
        if moves:
            del model.metadata_props[-1]


def is_inside(location: str) -> bool:
    return not ("\0" in location or Path(location).is_absolute() or ".." in Path(location).parts)


def _is_linked(folder: Path, location: str) -> bool:
    return Path(os.path.realpath(folder / location)) != Path(os.path.realpath(folder), location)
