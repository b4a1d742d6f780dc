"""Pages and charts, made from what the runs layer gives."""
