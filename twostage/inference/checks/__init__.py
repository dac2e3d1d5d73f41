"""The table of facts per sample, and the checks that read it."""
