"""The life of a study: its `State`, and the steps from one state to the next."""
