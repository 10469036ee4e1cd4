"""Write the fold in the form that a viewer understands.

functions: ONNX with a local function for each block, for Netron. scopes: ONNX with the blocks as
namespaces, for Model Explorer. mindinsight: any model as a .pb that MindInsight opens.
"""

import argparse
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say
from graphfold.options import CONVERSIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_model(parser)
    text = "where to write the result"
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=text)
    parser.add_argument("--to", choices=CONVERSIONS, required=True, help="the form of the result")
    text = "write it only if onnxruntime computes the same outputs from both ONNX models"
    parser.add_argument("--verify", action="store_true", help=text)
    arguments.add_fold_options(parser)


def run(parsed: argparse.Namespace) -> None:
    from graphfold import api

    options = arguments.fold_options(parsed)
    if parsed.verify and parsed.to == "mindinsight":
        parsed.parser.error(
            "--verify compares ONNX models, so it does not go with --to mindinsight"
        )
    arguments.check_outputs(parsed)
    folded = api.fold_model(api.read(parsed.model), options)
    written = folded.convert(parsed.output, to=parsed.to, verify=parsed.verify)
    say(str(folded))
    if parsed.verify:
        say("Verified: the outputs are bit-identical in onnxruntime")
    arguments.say_written(written)
