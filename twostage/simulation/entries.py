"""Distributions of the independent entries that a covariance model mixes."""

import math

import attrs
import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import Floats
from twostage.support.checks import check_choice, check_number

ENTRY_LAWS = ("normal", "t", "chi2", "skew-normal")


def normals(size: tuple[int, int], rng: Generator) -> Floats:
    """Box–Muller in single precision, which reaches 6.7 standard deviations.

    Drawing is most of a simulation's work, and this is over three times as fast as NumPy's own
    once the allocator reuses its temporaries, which the runner sees to.
    """
    cells = size[0] * size[1]
    pairs = (cells + 1) // 2
    words = rng.integers(1 << 64, size=pairs, dtype=np.uint64).view(np.uint32)
    radii, angles = words.reshape(2, pairs).astype(np.float32)
    radii += 0.5
    radii *= 2.0**-32
    np.log(radii, out=radii)
    radii *= -2
    np.sqrt(radii, out=radii)
    angles *= 2 * math.pi * 2.0**-32
    values = np.empty((2, pairs), dtype=np.float32)
    np.cos(angles, out=values[0])
    np.sin(angles, out=values[1])
    values *= radii
    return values.reshape(-1)[:cells].reshape(size).astype(np.float64)


@attrs.frozen
class Entries:
    """The distribution of a model's independent random values, scaled to mean 0 and variance 1.

    `law` names the distribution: "normal", "t", "chi2" or "skew-normal". `shape` is the degrees of
    freedom of "t" and "chi2" (10 by default), or the slant of "skew-normal" (3 by default).
    """

    law: str = "normal"
    shape: float | None = None

    def __attrs_post_init__(self) -> None:
        check_choice("entries", self.law, ENTRY_LAWS)
        if self.shape is not None:
            check_number("shape", self.shape, {"t": 2, "chi2": 0}.get(self.law, -math.inf))

    def draw(self, size: tuple[int, int], rng: Generator) -> Floats:
        if self.law == "normal":
            return normals(size, rng)
        if self.law == "skew-normal":
            slant = 3 if self.shape is None else self.shape
            weight, half_mean = slant / math.hypot(1, slant), math.sqrt(2 / math.pi)
            values = weight * (np.abs(normals(size, rng)) - half_mean)
            values += math.sqrt(1 - weight**2) * normals(size, rng)
            return values / math.sqrt(1 - (weight * half_mean) ** 2)
        df = 10 if self.shape is None else self.shape
        if self.law == "t":
            return rng.standard_t(df, size) * math.sqrt(1 - 2 / df)
        return (rng.chisquare(df, size) - df) / math.sqrt(2 * df)
