"""MindSpore's anf_ir messages.

Enumerations are plain integers: protobuf would move a value that it does not know to the end of
its message, and MindSpore keeps adding data types. A tensor stays as bytes, because the
debugger's graphs differ from anf_ir in that one message, and nothing in a file says which it is.
"""

from typing import Any, TypeAlias

from graphfold_adapters.protobuf.schema import build_messages

Proto: TypeAlias = Any  # the classes are made at run time

_MESSAGES = build_messages(
    "graphfold_anf_ir",
    {
        "Model": """1 int64 ir_version; 2 string domain; 3 int64 model_version; 4 Graph graph""",
        "Graph": """1 repeated Node node; 2 string name; 3 repeated Parameter parameters;
            4 repeated Output outputs; 5 repeated NamedValue const_vals""",
        "GraphTitle": """2 string name""",
        "Node": """1 repeated Input input; 2 string name; 3 string op_type; 4 string scope;
            5 repeated Attribute attribute; 6 Type output_type; 7 uint64 output_i;
            8 string full_name; 9 string source_address; 10 string instance_name""",
        "Input": """1 string name; 2 int32 type""",
        "Output": """1 string name; 2 Type type""",
        "Parameter": """1 string name; 2 Type type; 3 Value default_val""",
        "Attribute": """1 string name; 2 Value value""",
        "NamedValue": """1 string key; 2 Value value; 3 string full_name""",
        "Value": """1 int32 dtype; 2 bool bool_val; 3 int64 int_val; 4 uint64 uint_val;
            5 float float_val; 6 double double_val; 7 string str_val; 8 bytes tensor_val;
            9 bytes graph; 10 repeated bool bool_vals; 11 repeated int64 int_vals;
            12 repeated uint64 uint_vals; 13 repeated float float_vals;
            14 repeated double double_vals; 15 repeated string str_vals;
            16 repeated bytes tensor_vals; 17 repeated bytes graphs; 18 repeated Value values;
            19 repeated NamedValue dict_val; 20 Type type_val""",
        "Type": """1 int32 data_type; 2 TensorType tensor_type; 3 SequenceType sequence_type""",
        "TensorType": """1 int32 elem_type; 2 Shape shape""",
        "SequenceType": """1 repeated Type elem_types""",
        "Shape": """1 repeated Dimension dim""",
        "Dimension": """1 int64 size; 2 string name""",
        "Tensor": """1 repeated int64 dims; 2 int32 data_type; 3 packed float float_data;
            4 packed int32 int32_data; 5 packed int64 int64_data; 6 packed double double_data;
            7 packed uint64 uint64_data; 8 bytes raw_data""",
        "DebuggerTensor": """4 repeated int64 dims; 5 int32 data_type""",
    },
    {},
)

ModelProto = _MESSAGES["Model"]
GraphProto = _MESSAGES["Graph"]
GraphTitle = _MESSAGES["GraphTitle"]
TensorProto = _MESSAGES["Tensor"]
DebuggerTensor = _MESSAGES["DebuggerTensor"]

IR_VERSION = 1

STRING, TENSOR, TUPLE, LIST, DICT, NONE = 13, 14, 31, 32, 33, 34
DTYPES = {
    1: "bool",
    2: "int8",
    3: "int16",
    4: "int32",
    5: "int64",
    6: "uint8",
    7: "uint16",
    8: "uint32",
    9: "uint64",
    10: "float16",
    11: "float32",
    12: "float64",
    STRING: "string",
    TENSOR: "tensor",
    TUPLE: "tuple",
    LIST: "list",
    DICT: "dict",
    NONE: "None",
    36: "int",
    37: "uint",
    38: "float",
    43: "complex64",
    44: "complex128",
    46: "bfloat16",
    48: "int4",
}
