"""Collections of gene sets: their files, and their members among the features."""
