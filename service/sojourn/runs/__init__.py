"""A run's life: resolving references, computing, recording, replaying and comparing."""
