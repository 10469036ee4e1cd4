"""The shapes of one run of an ONNX model.

onnx's own inference loses track at the shape arithmetic of real exports (`Where`, `Expand`,
`ConstantOfShape`), knows no runtime's operators, and takes longer to import than a fold takes. So
the common operators have a rule here, and onnx is asked only about the rest.
"""
