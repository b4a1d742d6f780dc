"""The last stage, for tables other than of mortality: columns as a parameter's rows."""
