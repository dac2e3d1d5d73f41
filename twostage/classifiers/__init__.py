"""Classification rules, their cut-offs and their error rates."""
