"""What the protobuf formats share: telling them apart, schemas, parsing and text."""
