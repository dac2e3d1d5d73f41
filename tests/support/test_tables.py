import numpy as np
import pytest

from twostage.support.csv_text import csv_of_columns
from twostage.support.tables import Table


@pytest.mark.parametrize("n", [0, 1, 2000, 2001, 4500])
def test_a_table_written_in_pieces_is_what_the_csv_module_writes(rng, n):
    names = [f"g{i}" for i in range(n)]
    names[-1:] = ['=last, "one"'][:n]
    values = rng.normal(size=(2, n)) * 10.0 ** rng.integers(-9, 20, (2, n))
    values[1, ::7] = np.nan
    columns = {"feature": names, "a": values[0], "b": values[1], "kind": ["-same"] * n}
    numbers = ([None if np.isnan(v) else v for v in row] for row in values.tolist())
    table = Table(tuple(columns), zip(names, *numbers, columns["kind"], strict=True))
    assert "".join(csv_of_columns(columns)) == table.to_csv()
