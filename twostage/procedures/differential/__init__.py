"""Which features changed: the keys, plan and result of `differential`."""
