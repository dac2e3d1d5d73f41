"""The error of a weighted sum of the groups' means, under a design.

The estimate is Σ c_i·x_i over the samples, and its error has the covariance C = Σ c_i²·Σ_i.
"""

from collections.abc import Sequence

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design
from twostage.estimators.residual import residual_spectrum
from twostage.estimators.spectrum import Spectrum
from twostage.estimators.summary import Summary, once_per_summary

Weights = Sequence[float] | Floats


def leverage_corrected(squares: Floats, design: Design) -> Floats:
    """Squares of residuals, scaled up by what fitting took from each sample."""
    return squares / np.maximum(1 - design.leverages, 1e-9)


class Unmixing:
    """Fitting mixes the samples' squared lengths by M∘M, where M projects on the residuals."""

    def __init__(self, design: Design) -> None:
        self._design = design
        rows = len(design.order)
        self._mixing = None if design.is_plain else np.square(design.residuals(np.eye(rows)))

    def lengths(self, squares: Floats) -> Floats:
        """Estimate each ‖x_i − E x_i‖² from the residuals', however the samples differ in spread.

        In a plain design these are the jackknife pseudo-values of tr(S_g). The two samples of a
        pair, or of a batch of two, cannot be told apart, and share their sum.
        """
        if self._mixing is None:
            own = self._design.membership
            n = np.array(self._design.sizes)[own]
            return (n * squares - np.bincount(own, squares)[own] / (n - 1)) / (n - 2)
        from scipy.sparse.linalg import cg

        return np.asarray(cg(self._mixing, squares, rtol=1e-10)[0])

    def seen(self, lengths: Floats) -> Floats:
        """The mean of the estimates, given the true values."""
        return lengths if self._mixing is None else self.lengths(self._mixing @ lengths)


def squared_weights(design: Design, weights: Weights) -> Floats:
    """c_i², per sample."""
    return np.square(np.asarray(weights) @ design.mean_weights)


@once_per_summary
def _lengths(summary: Summary) -> Floats:
    return Unmixing(summary.design).lengths(np.diagonal(summary.adjusted.residual))


def expected_squared_error(summary: Summary, weights: Weights) -> float:
    """Estimate tr(C) without bias. In a plain design it is Σ w_g²·tr(S_g)/n_g."""
    return float(squared_weights(summary.design, weights) @ _lengths(summary))


def error_spectrum(summary: Summary, weights: Weights) -> Spectrum:
    """Describe C, enlarged for the error of estimating tr(C): Σ w_g²·Σ_g/(n_g − 1) when plain."""
    design = summary.design
    shares = np.bincount(design.membership, squared_weights(design, weights))
    # Each sample's own length is left out of the squared error, which costs it a degree of freedom.
    df = np.maximum(design.group_df, 1) if design.pairs is None else design.df_residual
    return residual_spectrum(summary, (shares * (1 + 1 / df)).tolist())
