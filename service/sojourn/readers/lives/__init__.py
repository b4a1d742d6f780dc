"""The last stage, for panels, surveys, censuses and claims."""
