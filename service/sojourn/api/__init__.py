"""The HTTP interface: thin routes over the runs layer."""
