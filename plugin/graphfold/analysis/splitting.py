"""Writing stages as models that run in a chain, and a list of what passes between them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from graphfold.errors import GraphfoldError
from graphfold.files import are_one_file, refuse_to_overwrite, write_report
from graphfold.ir.graph import Tensor
from graphfold.ir.model import Model
from graphfold.ir.pieces import Piece

log = logging.getLogger("graphfold")
FORMAT = 1
MANIFEST = "stages.json"


def save_chain(
    model: Model,
    pieces: Sequence[Piece],
    names: Sequence[str],
    folder: Path,
    other_outputs: Sequence[Path],
) -> list[Path]:
    """Checks every file before it writes one."""
    suffix = pieces[0].suffix
    *paths, beyond = (folder / f"stage{number}{suffix}" for number in range(len(pieces) + 1))
    files = [file for piece, path in zip(pieces, paths, strict=True) for file in piece.files(path)]
    inputs = model.files()
    for file in (*files, folder / MANIFEST):
        refuse_to_overwrite(file, inputs)
        if any(are_one_file(file, other) for other in other_outputs):
            raise GraphfoldError(f"{file}: --split writes this file; choose another output")
    for piece, path in zip(pieces, paths, strict=True):
        log.info("writing %s", path)
        piece.save(path)
    if beyond.exists():
        log.warning("%s was there before, and is no part of this chain", beyond)
    return [*files, write_report(folder / MANIFEST, _manifest(pieces, names, paths), inputs)]


def _manifest(pieces: Sequence[Piece], names: Sequence[str], paths: Sequence[Path]) -> object:
    maker: dict[str, int] = {}
    readers: defaultdict[tuple[int | None, str], list[int]] = defaultdict(list)
    stages = []
    for number, piece in enumerate(pieces):
        inputs = [_value(tensor) | {"from": maker.get(tensor.name)} for tensor in piece.inputs]
        for tensor in piece.inputs:
            readers[maker.get(tensor.name), tensor.name].append(number)
        maker |= {tensor.name: number for tensor in piece.outputs}
        outputs = [  # the later stages fill in `to`
            _value(t) | {"to": readers[number, t.name], "result": t.name in piece.results}
            for t in piece.outputs
        ]
        file, name = paths[number].name, names[number]
        stages.append({"file": file, "name": name, "inputs": inputs, "outputs": outputs})
    return {"format": FORMAT, "stages": stages}


def _value(tensor: Tensor) -> dict[str, Any]:
    return {"name": tensor.name, "dtype": tensor.dtype, "shape": tensor.shape}
