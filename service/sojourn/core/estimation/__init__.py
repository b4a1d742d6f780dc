"""Maximum likelihood on people seen at intervals."""
