"""From raw values to the ones that are analysed."""
