"""What the distance intervals and the cut-offs attain on real data."""

import zlib
from functools import cache

import numpy as np

from tests.evidence.populations import DATA_SETS, RealNoise, load
from tests.summaries import summarize_data
from twostage import cutoff_classifier
from twostage.data.convert.from_arrays import with_terms
from twostage.estimators.summary import summarize
from twostage.inference.means.intervals import intervals_from

#: These had no part in the choice of any constant.
UNSEEN = ("gierlinski_yeast", "pickrell_lcl", "tcga_prostate_pairs")
SIZES = ((5, 5), (12, 12), (8, 24), (40, 40))
#: Squared distances in units of √tr(Σ²).
SHIFTS = ((0, "worst"), (0.5, "worst"), (3, "worst"), (30, "worst"), (3, "real"))


def generator(*names):
    """The seed follows from the setting, so that nobody picks one."""
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


@cache
def in_own_span(folder, name):
    """The samples in principal coordinates, on a log scale, and their labels."""
    data = load(folder, name)
    X = data["X"].astype(float)
    if name in UNSEEN[:2]:
        X = np.log2(1 + 1e6 * X / X.sum(axis=1, keepdims=True))
    left, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return left * singular, data["y"]


def two_classes(folder, name):
    X, y = in_own_span(folder, name)
    labels, counts = np.unique(y, return_counts=True)
    return [X[y == label] for label in labels[np.argsort(-counts, kind="stable")[:2]]]


def draw(classes, sizes, rng):
    parts = [rows[rng.integers(len(rows), size=n)] for rows, n in zip(classes, sizes, strict=True)]
    return np.concatenate(parts)


def interval_cases(folder, name, sizes):
    """Triples of a kind, the true squared distance, and a function that draws the samples."""
    real, y = RealNoise(*in_own_span(folder, name)), np.repeat([0, 1], sizes)
    rows, classes = real.noise.rows, two_classes(folder, name)
    for multiple, direction in SHIFTS:
        truth = multiple * real.scale
        shift = np.outer(y, np.sqrt(truth) * real.directions[direction])
        yield "shifted", truth, lambda rng, shift=shift: draw([rows, rows], sizes, rng) + shift
        if len(y) <= len(rows) and multiple in (0, 3) and direction == "worst":
            yield (
                "distinct",
                truth,
                lambda rng, shift=shift: rng.permutation(rows)[: len(y)] + shift,
            )
    truth = np.square(classes[0].mean(axis=0) - classes[1].mean(axis=0)).sum()
    yield "two classes", truth, lambda rng: draw(classes[::-1], sizes, rng)
    far = 2 * rows + np.sqrt(10 * real.scale) * real.directions["worst"]
    yield "doubled", 10 * real.scale, lambda rng: draw([far, rows], sizes, rng)


def interval_rows(folder, runs):
    kinds = {
        "shifted": "one law",
        "distinct": "without replacement",
        "two classes": "two classes",
        "doubled": "first spread doubled",
    }
    for name in DATA_SETS + UNSEEN:
        for sizes in SIZES:
            y, least, widths, silent = np.repeat([0, 1], sizes), {}, [], 0
            for index, (kind, truth, sample) in enumerate(interval_cases(folder, name, sizes)):
                rng, found = generator("intervals", name, sizes, index), []
                for _ in range(runs // 4 if name in UNSEEN else runs):
                    summary = summarize_data(sample(rng), y)
                    both = [intervals_from(summary, 0.95, m)[0, 1] for m in METHODS]
                    found.append([(i.low, i.high, bool(i.warnings)) for i in both])
                low, high, warned = np.transpose(found)
                inside = (low <= truth) & (truth <= high)
                for key, coverage in zip(("published", kind), inside.mean(axis=1), strict=True):
                    least[key] = min(least.get(key, 1), coverage)
                widths.append(np.divide(*np.median(high - low, axis=1)[::-1]))
                silent = max(silent, np.mean(~inside[0] & (warned[0] == 0)))
            yield {
                "data": name,
                "sizes": "{} + {}".format(*sizes),
                "published": least["published"],
                "published misses with no warning": float(silent),
                **{title: least.get(kind) for kind, title in kinds.items()},
                "width over published": f"{np.median(widths):.2f}",
            }


METHODS = ("published", "calibrated")


def batch_interval_rows(folder, runs):
    """Three batches whose means lie 0.7 tr(Σ) apart, squared, and hold the groups unevenly."""
    y = np.repeat([0, 1], (16, 24))
    batch = np.repeat([0, 1, 2, 0, 1, 2], (3, 4, 9, 12, 8, 4))
    for name in DATA_SETS:
        real, row = RealNoise(*in_own_span(folder, name)), {"data": name}
        rows = real.noise.rows
        for multiple in (0, 0.5, 3, 30):
            rng, truth, inside = generator("batches", name, multiple), multiple * real.scale, []
            shift = np.outer(y, np.sqrt(truth) * real.directions["worst"])
            for _ in range(runs):
                X = draw([rows], [len(y)], rng) + shift + batch_shifts(real, 3, rng)[batch]
                samples, terms = with_terms(X, y, batch=batch)
                found = intervals_from(summarize(samples, (0, 1), terms), 0.95, "calibrated")[0, 1]
                inside.append(found.low <= truth <= found.high)
            row[f"{multiple:g}σ"] = float(np.mean(inside))
        yield row


def batch_shifts(real, count, rng):
    """Along directions in which the samples vary, and about 0.7 tr(Σ) apart, squared."""
    shifts = rng.normal(size=(count, len(real.noise.rows))) @ real.noise.rows
    lengths = np.linalg.norm(shifts, axis=1, keepdims=True)
    return shifts / lengths * np.sqrt(0.35 * real.eigenvalues.sum())


def cutoff_rows(folder, runs):
    forms = {
        "pooled": {},
        "separate": {"covariance": "separate"},
        "calibrated": {"method": "calibrated"},
    }
    for name in DATA_SETS + UNSEEN:
        classes = two_classes(folder, name)
        for n in (12, 30):
            rng, y = generator("cut-offs", name, n), np.repeat([0, 1], n)
            errors, warned = np.empty((runs, 2, 3, 2)), np.empty((runs, 2, 3), dtype=bool)
            for run in range(runs):
                X = draw(classes, (n, n), rng)
                for g in (0, 1):
                    for f, options in enumerate(forms.values()):
                        rule = cutoff_classifier(
                            X, y, group=g, error_rate=0.1, confidence=0.9, **options
                        )
                        errors[run, g, f] = [
                            np.mean(rule.predict(classes[h]) != h) for h in (g, 1 - g)
                        ]
                        warned[run, g, f] = any("At this" not in w for w in rule.warnings)
            met = errors[..., 0] <= 0.1
            yield {
                "data": name,
                "per group": n,
                **dict(zip(forms, met.mean(axis=0).min(axis=0).tolist(), strict=True)),
                "missed with no warning": float((~met & ~warned).mean(axis=0).max()),
                "other group's error: pooled": float(errors[:, :, 0, 1].mean()),
                "other group's error: calibrated": float(errors[:, :, 2, 1].mean()),
            }
