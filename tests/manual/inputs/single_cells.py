"""Generated cells of three types. In the cases, 20 genes of the T cells are halved."""

from tests.single_cells import cells

KEYS = {"each": (60, 30, 11), "genes": 600, "types": ("T", "B", "NK"), "fold": 0.5}


def write(dataset):
    cells(8, **KEYS).write_h5ad("pilot.h5ad")
    cells(30, **KEYS, first=9, seed=1).write_h5ad("more.h5ad")
