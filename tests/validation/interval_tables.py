"""Watanabe (2019), chapter 6: coverage of the interval for a squared distance."""

import math
from collections.abc import Iterator

import numpy as np

from tests.validation.cells import Block, Comparison, Effort, generator, share_cell
from twostage import distance_intervals
from twostage.data.arrays.matrix import Floats
from twostage.simulation import decaying

PAPER_RUNS = 100_000
#: Table, law, p, sizes, confidence, coverage.
PRINTED = [
    ("6.1", "P1", 32, (16, 16), 0.90, "0.890"),
    ("6.1", "P1", 512, (16, 16), 0.95, "0.942"),
    ("6.2", "P2", 128, (32, 32), 0.99, "0.988"),
    ("6.3", "P3", 64, (16, 16), 0.95, "0.941"),
    ("6.5", "P1", 64, (20, 12), 0.90, "0.885"),
    ("6.8", "P4", 128, (20, 12), 0.95, "0.938"),
    ("6.10", "P2", 256, (12, 20), 0.95, "0.939"),
    ("6.11", "P3", 128, (24, 40), 0.90, "0.896"),
]


def entries(law: str, n: int, p: int, rng: np.random.Generator) -> Floats:
    """With mean 0 and covariance I. In (P3) and (P4) a sample's entries are not independent."""
    if law == "P2":
        return (rng.chisquare(10, (n, p)) - 10) / math.sqrt(20)
    values = rng.standard_normal((n, p))
    if law == "P3":
        values *= np.sqrt(8 / rng.chisquare(10, (n, 1)))
    if law == "P4":
        # Skew-normal along the diagonal, and normal across it.
        weight, half_mean = math.sqrt(p / (p + 1)), math.sqrt(2 / math.pi)
        along = weight * (np.abs(rng.standard_normal((n, 1))) - half_mean)
        along += rng.standard_normal((n, 1)) / math.sqrt(p + 1)
        along /= math.sqrt(1 - (weight * half_mean) ** 2)
        values += along / math.sqrt(p) - values.mean(axis=1, keepdims=True)
    return values


def covered(law: str, p: int, sizes: tuple[int, int], confidence: float, runs: int) -> np.ndarray:
    rng, y = generator("intervals", law, p, sizes), np.repeat([0, 1], sizes)
    values, vectors = decaying(p, exponent=1).eigen
    root = (vectors * np.sqrt(values)) @ vectors.T
    shift = 10 * len(y) / math.sqrt(p)
    spreads, means = np.sqrt([1, 1.2])[y, None], np.array([shift, -shift])[y, None]
    draws = (entries(law, len(y), p, rng) @ root * spreads + means for _ in range(runs))
    intervals = (distance_intervals(X, y, confidence=confidence)[0, 1] for X in draws)
    return np.array([each.low <= 4 * p * shift**2 <= each.high for each in intervals])


def blocks(effort: Effort) -> Iterator[Block]:
    cells, runs = [], effort.runs(2500)
    for table, law, p, sizes, confidence, printed in PRINTED:
        setting = f"Table {table}: ({law}), p = {p}, {sizes[0]} + {sizes[1]}"
        inside = covered(law, p, sizes, confidence, runs)
        cells.append(share_cell(setting, f"for {confidence:.2f}", printed, inside, PAPER_RUNS))
    text = (
        f"{runs:,} runs of `distance_intervals`. The laws are normal (P1), χ² (P2), multivariate t "
        "(P3) and multivariate skew-normal (P4)."
    )
    yield Comparison("Tables 6.1 to 6.12: coverage", text, cells)
