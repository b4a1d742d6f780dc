"""The profit of a block in force, or of a mix of new business."""
