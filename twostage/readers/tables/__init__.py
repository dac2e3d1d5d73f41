"""From text to cells, and from cells to a table's parts."""
