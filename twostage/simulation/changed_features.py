"""A population in which a share of the features change, with a pilot's means and variances."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import ArrayMatrix, Floats, Indices
from twostage.data.contrasts import against_the_first, weight_matrix
from twostage.data.exposure import Exposure
from twostage.data.preprocessing.intake import Intake
from twostage.data.preprocessing.pipeline import Learned
from twostage.data.samples import Label, Samples
from twostage.errors import ProtocolError
from twostage.estimators.feature_fit import measured
from twostage.estimators.summary import Summary
from twostage.inference.differential.moderation import varies
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.trial import Scenario
from twostage.procedures.differential.forecast import ContrastForecast
from twostage.procedures.differential.procedure import Differential
from twostage.simulation.fitted import Factors
from twostage.simulation.noise import Noise
from twostage.simulation.population import Group, Population, Slopes


@attrs.frozen(eq=False)
class Preprocessed(Population):
    """Values that stand for logarithms, which a plan treats as it would the study's own."""

    intake: Intake | None = None
    #: By group: the chance that each feature is measured.
    rates: Mapping[Label, Floats] | None = None
    #: Per feature: the value to impute. None if missing values stay missing.
    fills: Floats | None = None

    def sample(self, sizes: Mapping[Label, int], rng: Generator) -> Samples:
        samples = super().sample(sizes, rng)
        if self.rates is None:
            return samples
        rates = np.array([self.rates[label] for label in samples.required_labels()])
        gaps = rng.random(rates.shape) >= rates
        values = np.where(gaps, np.nan if self.fills is None else self.fills, samples.to_numpy())
        filled = None if self.fills is None else ArrayMatrix(gaps)
        return attrs.evolve(samples, values=ArrayMatrix(values), filled=filled)


def population(
    procedure: AnyProcedure,
    scenario: Scenario,
    groups: Sequence[Label],
    pilot: Summary | None,
    noise: Noise | None,
) -> Population:
    """From `noise` if there is one, else from `pilot`. Half of the changes go each way."""
    weights = weight_matrix(procedure.contrasts_of(groups) or against_the_first(groups), groups)
    if (exposure := procedure.terms().exposure) is not None:
        # The changes are laid out as for two groups, at a low and at a high exposure.
        weights = np.array([[-1.0, 1.0]])
    if noise is not None:
        lowered = _lowered(noise.variances, scenario, weights)
        if exposure is not None:
            slopes = _slopes(exposure, scenario.feature_shift * (lowered[0] - lowered[1]), None)
            return Population({groups[0]: Group(noise)}, slopes)
        means = -scenario.feature_shift * lowered
        return Population({g: Group(noise, mean) for g, mean in zip(groups, means, strict=True)})
    assert pilot is not None and isinstance(procedure, Differential)
    outlook = procedure.outlook(pilot)
    part = outlook.hardest(np.array(pilot.design.sizes) + 1)
    tests, levels = part.tests, np.nan_to_num(part.tests.fit.levels)
    # Drawn from their posterior: a small pilot's own variances spread far more than true ones.
    df = np.clip(tests.df_total, 1, 1e6)
    variances = tests.variances * df / np.random.default_rng(0).chisquare(df, pilot.n_features)
    fall, after = part.strata.lowered(levels, variances, procedure.difference * part.strata.span)
    variances = variances * (varies(tests.fit.variances) | np.isnan(tests.fit.variances))
    loadings, radial = _dependence(part)
    own = np.maximum(1 - np.square(loadings).sum(axis=0), 0)
    lowered = _lowered(variances * part.used, scenario, weights)
    laws, scales, response = {}, _scales(part), None
    if exposure is not None:
        rise = (lowered[0] - lowered[1]) * fall / part.strata.span
        response = _slopes(exposure, rise, outlook.growth.exposure_sd)
        lowered, after = lowered.mean(axis=0, keepdims=True), (variances + after) / 2
    for group, low, scale in zip(groups, lowered, scales, strict=True):
        spread = np.where(low > 0, after, variances)
        law = Factors(loadings * np.sqrt(spread), own * spread, radial)
        laws[group] = Group(law, levels - low * fall, scale)
    read = outlook.logarithm.read if outlook.logarithm else None
    learned = Learned(one_read=read, gap_shares=part.gaps.shares if part.gaps else None)
    intake = Intake(None, pilot.n_features, learned) if outlook.logarithm or part.gaps else None
    rates = fills = None
    if (curve := part.strata.detection) is not None and part.detectability is not None:
        rates = {group: curve.at(law.mean) * part.detectability for group, law in laws.items()}
    elif part.gaps is not None:
        rates = dict.fromkeys(groups, 1 - part.gaps.shares)
        # Half the minimum lies a log₂ unit below the least of a few values.
        fills = levels - part.gaps.are_low * (1 + np.sqrt(variances))
    return Preprocessed(laws, response, intake=intake, rates=rates, fills=fills)


def _slopes(exposure: Exposure, slopes: Floats, pilot_sd: float | None) -> Slopes:
    if exposure.transform == "rank":
        return Slopes(slopes, 1 / math.sqrt(3), uniform=True)
    if (sd := exposure.sd or pilot_sd) is None:
        raise ProtocolError(
            f"To simulate with a model of the noise, state how much {exposure.name!r} varies: set "
            "exposure_sd in the protocol."
        )
    return Slopes(slopes, sd)


def _scales(part: ContrastForecast) -> list[float]:
    """Each group's variance over the pooled one, whatever the test assumes."""
    of_groups, reduction = part.analysis.noise.of_groups, part.analysis.reduction
    if reduction is not None:
        of_groups = np.where(reduction.needs.any(axis=0), of_groups @ reduction.needs, 1)
    return of_groups.tolist()


def over_the_ranks(spreads: Floats, most: int) -> Indices:
    """Features that vary, evenly over their ranks, so that quiet and noisy ones are tried."""
    ranked = np.argsort(spreads)[np.count_nonzero(spreads == 0) :]
    many = min(most, len(ranked))
    return ranked[((np.arange(many) + 0.5) * len(ranked) / many).astype(int)]


def _lowered(variances: Floats, scenario: Scenario, contrasts: Floats) -> Floats:
    """Groups × features: each fall, as a multiple of the target. Half go each way.

    They move every contrast by the target, or where no means can do so, the hardest.
    """
    means = np.linalg.pinv(contrasts) @ np.ones(len(contrasts))
    if not np.allclose(contrasts @ means, 1):
        hardest = contrasts[np.square(contrasts).sum(axis=1).argmax()]
        means = hardest / (hardest @ hardest)
    lowered = np.zeros((len(means), len(variances)))
    if scenario.changed_share:
        chosen = over_the_ranks(variances, math.ceil(scenario.changed_share * len(variances)))
        lowered[:, chosen[::2]] = (means.max() - means).round(12)[:, None]
        lowered[:, chosen[1::2]] = (means - means.min()).round(12)[:, None]
    return lowered


def _dependence(part: ContrastForecast) -> tuple[Floats, float]:
    """Loadings of the standardised features, and the unevenness of samples that they leave.

    The least of the pilot's principal components is taken for each feature's own noise.
    """
    model = part.analysis.model
    scales = part.analysis.noise.of_groups[model.groups.codes, None]
    values, weights = measured(part.analysis.values.to_numpy(), 1 / scales)
    residuals = model.weighted(weights).fit(values)[1] * np.sqrt(weights)
    lengths = np.linalg.norm(residuals, axis=0)
    residuals /= np.where(varies(lengths**2), lengths, np.inf)
    _, singular, vectors = np.linalg.svd(residuals, full_matrices=False)
    eigenvalues = singular[: model.df_residual] ** 2
    shared = eigenvalues[:-1] - eigenvalues[-1]
    from_factors = 2 * float(shared @ shared) / eigenvalues.sum() ** 2
    loadings = vectors[: len(shared)] * np.sqrt(shared)[:, None]
    return loadings, max(part.search.sample_scale_variance - from_factors, 0)
