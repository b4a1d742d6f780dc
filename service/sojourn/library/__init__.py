"""Sojourn from Python: in this process, with no server and no database, or through a server."""
