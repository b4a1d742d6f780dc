"""Results in words, rounded figures and charts, for pages, workbooks, terminals and notebooks."""
