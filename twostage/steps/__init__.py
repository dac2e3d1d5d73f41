"""The steps of a study, each from one `State` to the next. `Study` is their public face."""
