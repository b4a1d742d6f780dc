"""An administration system's extract, read as policies."""

from sojourn.readers.policies.extract import read

__all__ = ["read"]
