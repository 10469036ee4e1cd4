"""Message classes from a short table, so that no generated code ties us to a protobuf version.

A field is written `NUMBER [repeated|packed] TYPE NAME`. Everything is proto2, and a map is
declared as its repeated entries: both keep a file's bytes as they were. Fields that a table
leaves out survive as unknown fields.
"""

from collections.abc import Mapping
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_Field = descriptor_pb2.FieldDescriptorProto


def build_messages(
    package: str, messages: Mapping[str, str], enums: Mapping[str, Mapping[str, int]]
) -> dict[str, Any]:
    """`messages` maps a name to its fields, separated by semicolons."""
    file = descriptor_pb2.FileDescriptorProto(name=f"{package}.proto", package=package)
    for name, values in enums.items():
        enum = file.enum_type.add(name=name)
        for value, number in values.items():
            enum.value.add(name=value, number=number)
    for name, table in messages.items():
        message = file.message_type.add(name=name)
        for entry in filter(str.strip, table.split(";")):
            position, *repeated, kind, field_name = entry.split()
            field = message.field.add(name=field_name, number=int(position))
            field.label = _Field.LABEL_REPEATED if repeated else _Field.LABEL_OPTIONAL
            if repeated == ["packed"]:
                field.options.packed = True
            if kind in messages or kind in enums:
                field.type = _Field.TYPE_MESSAGE if kind in messages else _Field.TYPE_ENUM
                field.type_name = f".{package}.{kind}"
            else:
                field.type = _Field.Type.Value(f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {
        name: message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{package}.{name}"))
        for name in messages
    }
