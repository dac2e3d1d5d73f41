"""The published formulas, a file per paper: numbers in, numbers out."""
