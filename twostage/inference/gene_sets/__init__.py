"""Tests of gene sets, from what the tests of their features hand over."""
