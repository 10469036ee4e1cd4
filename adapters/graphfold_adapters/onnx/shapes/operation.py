"""The table of ONNX's rules."""

from graphfold.ir.rules import Operation, Rule, Rules

__all__ = ["RULES", "Operation", "Rule", "rule"]

RULES = Rules()
rule = RULES.register
