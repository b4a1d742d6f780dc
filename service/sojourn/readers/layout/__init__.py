"""The second stage: where the tables lie among the cells, and which rows are wanted."""
