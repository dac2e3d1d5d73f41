"""However a study's files are shuffled, retitled and split: the clean result, or a refusal."""

import random
from collections import Counter

import numpy as np
import pytest

from tests.readers.examples import text
from twostage.data.features import align_features
from twostage.errors import DataError
from twostage.readers import read_samples

SAMPLE_IDS = ["S{}".format, str, "{:03}".format, "P-{}_a".format, lambda i: str(1000 + 7 * i)]
FEATURE_IDS = ["G{}".format, "{}_at".format, lambda j: str(500 + 13 * j), "ENSG{:011}.2".format]
TITLES = ["", "id", "Name", "tube", "Probe Set", "Unnamed: 0", "X", "Kennung", "code no."]


class Case:
    """A seeded study, which `write` lays out in another way each time."""

    def __init__(self, seed, folder):
        self.chance = chance = random.Random(seed)
        self.folder, rng = folder, np.random.default_rng(seed)
        n, p = chance.choice([8, 12, 20]), chance.choice([12, 30, 60])
        self.ids = list(map(chance.choice(SAMPLE_IDS), range(1, n + 1)))
        self.features = list(map(chance.choice(FEATURE_IDS), range(1, p + 1)))
        self.labels = dict(zip(self.ids, self.shuffled(["a", "b"] * (n // 2)), strict=True))
        counts = rng.poisson(rng.choice([3, 8, 300], p), (n, p))
        self.values = counts if chance.random() < 0.4 else rng.normal(8, 2, (n, p)).round(2)

    def shuffled(self, items):
        return self.chance.sample(list(items), len(items))

    def table(self, path, titles, ids, rows):
        """With the column of ids anywhere, under any title, and perhaps after row numbers."""
        at = self.chance.choice([0, 0, len(titles), self.chance.randrange(len(titles) + 1)])
        names = [self.chance.choice(TITLES), *ids]
        rows = [[*r[:at], name, *r[at:]] for name, r in zip(names, [titles, *rows], strict=True)]
        if names[0] and self.chance.random() < 0.2:
            start = self.chance.randrange(2)
            rows = [[i - 1 + start if i else "", *row] for i, row in enumerate(rows)]
        path.write_text(text(rows, self.chance.choice(",\t")))
        return path

    def data_file(self, name, samples, form):
        columns = self.shuffled(range(len(self.features)))
        ids, features = [self.ids[i] for i in samples], [self.features[j] for j in columns]
        values, path = self.values[np.ix_(samples, columns)], self.folder / name
        if form == "rows":
            return self.table(path, features, ids, values.tolist())
        if form == "columns":
            return self.table(path, ids, features, values.T.tolist())
        if form == "long":
            rows = [[s, f, values[i, j]] for i, s in enumerate(ids) for j, f in enumerate(features)]
            order = self.shuffled(range(3))
            rows = [["sample", self.chance.choice(["gene", "what"]), "level"], *self.shuffled(rows)]
            path.write_text(text([row[k] for k in order] for row in rows))
        else:
            path.write_text(text(zip(features, values[0], strict=True), "\t"))
        return path

    def write(self):
        samples = self.shuffled(range(len(self.ids)))
        form = self.chance.choice(["rows", "rows", "columns", "columns", "long", "one each"])
        if form == "one each":
            files = [self.data_file(f"{self.ids[i]}.txt", [i], form) for i in samples]
        else:
            k = self.chance.choice([1, 1, 2])
            files = [self.data_file(f"part_{i + 1}.csv", samples[i::k], form) for i in range(k)]
        listed = self.shuffled(self.ids)
        rows = [[self.labels[name], self.chance.choice("fm")] for name in listed]
        return files, self.table(self.folder / "sheet.csv", ["group", "sex"], listed, rows)

    def is_clean(self, samples):
        if sorted(samples.ids or ()) != sorted(self.ids) or samples.shape != self.values.shape:
            return False
        rows = list(map(self.ids.index, samples.ids))
        values = align_features(samples, tuple(self.features), len(self.features)).to_numpy()
        labels = tuple(map(self.labels.get, samples.ids))
        return samples.features and samples.labels == labels and (values == self.values[rows]).all()


def outcome(seed, folder):
    case = Case(seed, folder)
    files, sheet = case.write()
    # Every other seed is a later stage, which knows the features.
    known = {"known_features": case.features} if seed % 2 else {}
    try:
        samples = read_samples(files, labels=sheet, **known)
    except DataError:
        return "refused"
    assert case.is_clean(samples), f"seed {seed}"
    return "clean"


@pytest.mark.parametrize("block", range(3))
def test_the_clean_result_or_a_refusal(block, tmp_path):
    outcomes = Counter(outcome(seed, tmp_path) for seed in range(100 * block, 100 * (block + 1)))
    assert outcomes["clean"] >= 80
