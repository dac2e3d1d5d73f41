"""From arrays and data frames to `Samples`."""
