"""Matching samples to their sheets, and files to each other."""
