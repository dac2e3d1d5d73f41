"""Distributions of the variation about a group's mean: the papers' models, and resampled data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import Floats
from twostage.data.convert.from_arrays import as_samples
from twostage.data.samples import unusable_values
from twostage.errors import DataError, ProtocolError
from twostage.simulation.entries import Entries, normals
from twostage.support.checks import check_integer, check_number


class Noise(ABC):
    """The distribution of samples around their group's mean.

    Make one with `identity`, `spiked`, `decaying`, `dense` or `resampled`.
    """

    #: The variance of each feature.
    variances: Floats

    @abstractmethod
    def draw(self, n: int, rng: Generator) -> Floats:
        """Draw `n` samples, as a new array of samples × features."""

    @abstractmethod
    def times(self, vector: Floats) -> Floats:
        """Multiply `vector` by the covariance matrix Σ."""


class Independent(Noise):
    def __init__(self, variances: Floats, entries: Entries) -> None:
        self.variances, self.entries, self._deviations = variances, entries, np.sqrt(variances)

    def draw(self, n: int, rng: Generator) -> Floats:
        values = self.entries.draw((n, len(self.variances)), rng)
        values *= self._deviations
        return values

    def times(self, vector: Floats) -> Floats:
        return self.variances * vector


class Correlated(Noise):
    """Entries times the symmetric root of Σ."""

    entries: Entries

    @abstractmethod
    def matrix(self) -> Floats:
        """Σ."""

    @cached_property
    def eigen(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.matrix())
        if values[0] < -1e-8 * values[-1]:
            raise DataError("The covariance matrix has a negative eigenvalue. Check its entries.")
        return np.maximum(values, 0), vectors

    @cached_property
    def _root(self) -> Floats:
        values, vectors = self.eigen
        return (vectors * np.sqrt(values)) @ vectors.T

    def draw(self, n: int, rng: Generator) -> Floats:
        return self.entries.draw((n, len(self.variances)), rng) @ self._root


class _Dense(Correlated):
    def __init__(self, matrix: Floats, entries: Entries) -> None:
        self._matrix, self.entries, self.variances = matrix, entries, np.diagonal(matrix).copy()

    def matrix(self) -> Floats:
        return self._matrix

    def times(self, vector: Floats) -> Floats:
        return self._matrix @ vector


class _Stationary(Correlated):
    """Σ_ij = b_i·b_j·c_|i−j|. Within a circulant of twice the size, the FFT diagonalises it."""

    def __init__(self, correlations: Floats, factors: Floats, entries: Entries) -> None:
        self._correlations, self._factors, self.entries = correlations, factors, entries
        self.variances = factors**2
        self._spectrum = np.fft.hfft(correlations)[: len(correlations)]

    def matrix(self) -> Floats:
        index = np.arange(len(self._factors))
        lags = np.abs(np.subtract.outer(index, index))
        return self._correlations[lags] * np.outer(self._factors, self._factors)

    def times(self, vector: Floats) -> Floats:
        p = len(self._factors)
        waves = np.fft.rfft(vector * self._factors, 2 * p) * self._spectrum
        return np.fft.irfft(waves)[:p] * self._factors

    def draw(self, n: int, rng: Generator) -> Floats:
        if self.entries.law != "normal":
            return super().draw(n, rng)
        p = len(self._factors)
        waves = normals((n, 2 * p + 2), rng).view(np.complex128)
        # The first and last waves have no imaginary part to carry half of their variance.
        waves[:, [0, -1]] *= math.sqrt(2)
        waves *= np.sqrt(np.maximum(self._spectrum, 0) * p)
        return np.fft.irfft(waves)[:, :p] * self._factors


class Resampled(Noise):
    def __init__(self, rows: Floats) -> None:
        self.rows, self.variances = rows, (rows**2).mean(axis=0)

    def draw(self, n: int, rng: Generator) -> Floats:
        return self.rows[rng.integers(len(self.rows), size=n)]

    def times(self, vector: Floats) -> Floats:
        return self.rows @ vector @ self.rows / len(self.rows)


def _entries(entries: str | Entries) -> Entries:
    return entries if isinstance(entries, Entries) else Entries(entries)


_check_features = partial(check_integer, "n_features", least=1)


def identity(n_features: int, *, entries: str | Entries = "normal") -> Noise:
    """Independent features that all have variance 1, so that Σ = I."""
    return spiked(n_features, (), entries=entries)


def spiked(
    n_features: int, eigenvalues: Sequence[float], *, entries: str | Entries = "normal"
) -> Noise:
    """Independent features: the first few have the variances `eigenvalues`, and the others 1."""
    variances = np.ones(_check_features(n_features))
    if len(eigenvalues) > n_features:
        raise ProtocolError(f"{len(eigenvalues)} spikes need at least as many features.")
    variances[: len(eigenvalues)] = [check_number("A spike", value, 0) for value in eigenvalues]
    return Independent(variances, _entries(entries))


def decaying(
    n_features: int,
    rho: float = 0.3,
    *,
    exponent: float = 1 / 3,
    ramp: bool = True,
    alternating: bool = False,
    entries: str | Entries = "normal",
) -> Noise:
    """Correlations ρ^(|i − j|^exponent). The defaults are the model of Aoshima and Yata (2011).

    Parameters
    ----------
    ramp : bool
        If true, the variances rise from 0.5 to 1.5 over the features, as in that paper. Otherwise
        every variance is 1.
    alternating : bool
        Correlations have the sign (−1)^|i − j|, as in Aoshima and Yata (2015).

    Examples
    --------
    >>> decaying(3, 0.5, exponent=1, ramp=False).times(np.array([1.0, 0, 0])).round(6).tolist()
    [1.0, 0.5, 0.25]
    """
    p = _check_features(n_features)
    check_number("rho", rho, 0, 1, include_low=True)
    check_number("exponent", exponent, 0, 1, include_high=True)
    factors = np.sqrt(0.5 + np.arange(1, p + 1) / (p + 1)) if ramp else np.ones(p)
    if alternating:
        factors[1::2] *= -1
    return _Stationary(rho ** (np.arange(p + 1.0) ** exponent), factors, _entries(entries))


def dense(covariance: Any, *, entries: str | Entries = "normal") -> Noise:
    """Noise with the given covariance matrix, of features × features."""
    matrix = np.array(covariance, dtype=float)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not np.allclose(matrix, matrix.T):
        raise DataError(f"A covariance matrix is square and symmetric; got shape {matrix.shape}.")
    return _Dense(matrix, _entries(entries))


def resampled(X: Any) -> Noise:
    """Noise drawn with replacement from the rows of `X`, after their mean is subtracted."""
    samples = as_samples(X)
    rows = samples.to_numpy()
    if not np.isfinite(rows).all():
        raise unusable_values(samples)
    return Resampled(rows - rows.mean(axis=0))
