"""The Gram matrix, and the traces, distances and spectra that follow from it."""
