"""Which group a sample belongs to: the keys, plan and result of `classify`."""
