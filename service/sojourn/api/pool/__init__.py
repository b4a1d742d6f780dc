"""The processes in which requests' heavy work is done, apart from the server's own.

Each has a socket of its own, so that any of them can be killed at any moment. The usual libraries
share one locked channel among their workers, and cannot move a running task to a slower lane.
"""
