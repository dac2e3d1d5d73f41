"""Long tables whose samples are known only through the sheet."""

import pytest

from tests.readers.examples import GENES, IDS, LABELS, LOGS, listed, text
from twostage.errors import DataError
from twostage.readers import read_samples


@pytest.mark.parametrize("title", ["File.Name", "label"])
@pytest.mark.parametrize(
    "form", ["{0}", "D:\\runs\\{0}.raw", "/day{1}/{0}.d", "2024{1}_QE_{0}.raw"]
)
def test_ids_within_paths_beside_two_numeric_columns(write, title, form):
    rows = [
        [form.format(name, i % 5), gene, LOGS[i, j], (7 * i + j) / 1e4]
        for i, name in enumerate(IDS)
        for j, gene in enumerate(GENES)
    ]
    data = write(text([[title, "Protein.Group", "Quantity", "Q.Value"], *rows]))
    sheet = write(listed(), "sheet.csv")
    with pytest.raises(DataError, match=r"long form.*--value-column: one of 'Quantity', 'Q.Value'"):
        read_samples(data, labels=sheet)
    pilot = read_samples(data, labels=sheet, value_column="Quantity")
    later = read_samples(data, labels=sheet, remembered=pilot.reading, known_features=GENES)
    for samples in (pilot, later):
        assert (samples.labels, samples.warnings) == (tuple(LABELS), ())
        assert (samples.to_numpy() == LOGS).all()


def test_a_row_with_no_feature_is_named(write):
    rows = [[name, gene, LOGS[i, j]] for i, name in enumerate(IDS) for j, gene in enumerate(GENES)]
    data = write(text([["sample", "otu", "count"], *rows, ["Total", "", 9000]]))
    with pytest.raises(DataError, match="line 242 has no 'otu'"):
        read_samples(data, labels=write(listed(), "sheet.csv"))
