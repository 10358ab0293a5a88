"""One task's use of a model: budget, stages, checkpoint, progress, and what all results share."""
