"""What all readers share: options, limits and words."""
