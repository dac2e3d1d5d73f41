"""Tests and intervals for data in hand."""
