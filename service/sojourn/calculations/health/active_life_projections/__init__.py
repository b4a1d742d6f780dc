"""An active life projection."""
