"""Selection of features at a family-wise error rate, and its power."""
