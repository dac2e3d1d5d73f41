"""Differential analysis: the keys, plan and result of `differential`."""
