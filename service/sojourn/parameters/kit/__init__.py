"""What request types are built from: base classes, field types, references and validation."""
