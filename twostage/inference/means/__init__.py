"""Tests, intervals and power for the distances between group means."""
