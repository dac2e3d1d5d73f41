"""Plan and conclude two-stage studies with far more variables than samples."""
