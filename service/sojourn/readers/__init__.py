"""Users' files, read into parameter types along one path: bytes, cells, blocks, columns, rows."""
