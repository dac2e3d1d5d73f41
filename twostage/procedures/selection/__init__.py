"""Which features differ by a set amount: the keys, plan and result of `select`."""
