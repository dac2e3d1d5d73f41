"""Moderated t-tests of every feature, and their power at a false discovery rate."""
