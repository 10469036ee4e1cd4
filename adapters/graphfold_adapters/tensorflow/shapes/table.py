"""The table of TensorFlow's rules."""

from graphfold.ir.rules import Rules

RULES = Rules()
rule = RULES.register
