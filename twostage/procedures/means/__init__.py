"""Whether the groups differ: the keys, plan and result of `mean-test`."""
