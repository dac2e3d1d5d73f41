"""A population in which a share of the features change, with the levels and noise of a pilot."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.intake import Intake
from twostage.data.preprocessing.pipeline import Learned
from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.inference.differential.moderation import varies
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.trial import Scenario
from twostage.procedures.differential.forecast import Outlook
from twostage.procedures.differential.procedure import Differential
from twostage.simulation.fitted import Factors
from twostage.simulation.noise import Noise
from twostage.simulation.population import Group, Population


@attrs.frozen(eq=False)
class Preprocessed(Population):
    """Values that stand for logarithms, which a plan sizes as it would the study's own."""

    intake: Intake | None = None


def population(
    procedure: AnyProcedure,
    scenario: Scenario,
    groups: Sequence[Label],
    pilot: Summary | None,
    noise: Noise | None,
) -> Population:
    """From `noise` if there is one, else from `pilot`. Half of the changes go each way."""
    if noise is not None:
        lowered = _lowered(noise.variances, scenario, len(groups))
        means = -scenario.feature_shift * lowered
        return Population({g: Group(noise, mean) for g, mean in zip(groups, means, strict=True)})
    assert pilot is not None and isinstance(procedure, Differential)
    outlook = procedure.outlook(pilot)
    tests, logarithm = outlook.tests, outlook.strata.logarithm
    # Drawn from their posterior: a small pilot's own variances spread far more than true ones.
    df = min(tests.df_total, 1e6)
    variances = tests.variances * df / np.random.default_rng(0).chisquare(df, pilot.n_features)
    fall, after = outlook.strata.lowered(tests.levels, variances, procedure.difference)
    variances = variances * varies(tests.fit.pooled)
    loadings, radial = _dependence(pilot, outlook)
    own = np.maximum(1 - np.square(loadings).sum(axis=0), 0)
    laws = {}
    for group, low in zip(groups, _lowered(variances, scenario, len(groups)), strict=True):
        spread = np.where(low, after, variances)
        law = Factors(loadings * np.sqrt(spread), own * spread, radial)
        laws[group] = Group(law, tests.levels - low * fall)
    if logarithm is None:
        return Population(laws)
    return Preprocessed(
        laws, intake=Intake(None, pilot.n_features, Learned(one_read=logarithm.read))
    )


def _lowered(variances: Floats, scenario: Scenario, n_groups: int) -> np.ndarray:
    """Groups × features. The changes lie evenly over the ranks, so quiet and noisy are tried."""
    lowered = np.zeros((n_groups, len(variances)), bool)
    if scenario.changed_share:
        ranked = np.argsort(variances)[np.count_nonzero(variances == 0) :]
        many = min(math.ceil(scenario.changed_share * len(variances)), len(ranked))
        chosen = ranked[((np.arange(many) + 0.5) * len(ranked) / many).astype(int)]
        lowered[0, chosen[::2]] = lowered[1:, chosen[1::2]] = True
    return lowered


def _dependence(pilot: Summary, outlook: Outlook) -> tuple[Floats, float]:
    """Loadings of the standardised features, and the unevenness of samples that they leave.

    The least of the pilot's principal components is taken for each feature's own noise.
    """
    design = pilot.design
    residuals = design.residuals(pilot.samples.to_numpy()[design.order])
    lengths = np.linalg.norm(residuals, axis=0)
    residuals /= np.where(varies(lengths**2), lengths, np.inf)
    _, singular, vectors = np.linalg.svd(residuals, full_matrices=False)
    eigenvalues = singular[: design.df_residual] ** 2
    shared = eigenvalues[:-1] - eigenvalues[-1]
    from_factors = 2 * float(shared @ shared) / eigenvalues.sum() ** 2
    loadings = vectors[: len(shared)] * np.sqrt(shared)[:, None]
    return loadings, max(outlook.search.sample_scale_variance - from_factors, 0)
