"""One module per procedure: size it, conclude it. No files, no printing."""
