"""The preprocessing that suits given data, and whether what it leaves are logarithms."""

import json

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.profile import ValueProfile
from twostage.data.preprocessing.survey import take_probe, take_survey
from twostage.data.samples import Samples

_ENOUGH_TO_NORMALISE = 50


def not_logarithms(preprocessed: Samples, steps: Preprocessing) -> str | None:
    """Why differences of these values are plainly no log₂ fold changes, and the remedy; or None.

    The text is whole sentences, to follow one such as "fold_change needs a log₂ scale."
    """
    if steps.scale != "none":
        return (
            'scale = "unit-variance" turns the values into standard deviations. Remove that line '
            "from [preprocessing], or state the effect in standard deviations."
        )
    if steps.transform != "none":
        return None
    profile = ValueProfile(take_probe(preprocessed.values).values)
    if not profile.raw:
        return None
    kind = "raw counts" if profile.counts else "raw values, not logarithms"
    seen = f"The data look like {kind}: they run from about {profile.span()}."
    if profile.lowest < 0:
        return (
            f"{seen} Values below zero have no logarithm: raise them to a floor of your choice, "
            'and add transform = "log2" under [preprocessing].'
        )
    unset = Preprocessing()
    lines = [
        f"{key} = {json.dumps(value)}"
        for key, (value, _) in suggest_preprocessing(preprocessed).items()
        if getattr(steps, key) == getattr(unset, key)
    ]
    return "\n".join([f"{seen} Add these lines to the protocol:", "[preprocessing]", *lines])


def suggest_preprocessing(samples: Samples) -> dict[str, tuple[str | int, str]]:
    """The keys of `Preprocessing` that suit these data: for each, its value and a short reason."""
    survey = take_survey(samples.values)
    profile, has_gaps = ValueProfile(survey.probe.values), bool(survey.gaps.any())
    keys: dict[str, tuple[str | int, str]] = {}
    if not profile.raw:
        reason = "look like logarithms already" if profile.logarithms else "are not plainly raw"
        keys["transform"] = "none", f"the values {reason}"
    elif survey.lowest < 0:
        keys["transform"] = "none", "the values look raw, but those below zero have no logarithm"
    elif profile.counts:
        keys["normalize"] = "median-ratio", "raw counts: allow for each sample's depth"
        means = np.nansum(survey.probe.values, axis=0) / samples.shape[0]
        least = next((c for c in (10, 1) if (means >= c).sum() >= 0.05 * (means > 0).sum()), None)
        if least is not None:
            keys["min_count"] = least, "features with fewer reads tell little"
        keys["transform"] = "log2", "fold changes are differences of logarithms"
    else:
        keys = _for_intensities(profile, survey.probe.values, has_gaps)
    if has_gaps and "missing" not in keys:
        keys["missing"] = "mean", "the data have gaps"
    return keys


def _for_intensities(
    profile: ValueProfile, probe: Floats, has_gaps: bool
) -> dict[str, tuple[str | int, str]]:
    keys: dict[str, tuple[str | int, str]] = {}
    is_measured = np.isfinite(probe) & (probe > 0)
    common = is_measured.mean(axis=0) >= 0.9
    if common.sum() >= _ENOUGH_TO_NORMALISE and is_measured[:, common].any(axis=1).all():
        logs = np.log(np.where(is_measured, probe, np.nan)[:, common])
        fold = np.exp(np.ptp(np.nanmedian(logs - np.nanmean(logs, axis=0), axis=1)))
        if fold > 1.5:
            keys["normalize"] = "median-ratio", f"the samples' levels differ up to {fold:.1f}-fold"
    keys["transform"] = "log2", "raw intensities: fold changes are differences of logarithms"
    # Zeros at the end of a smooth tail, as in TPM, are measurements, and the offset takes them.
    measured_zeros = profile.zero_share and not profile.zeros_stand_apart and profile.highest > 100
    if not measured_zeros:
        small = profile.positive_quantile(0.05) < 10
        if small:
            keys["offset"] = 0, "adding 1 would flatten the changes of small values"
        if has_gaps and not profile.zero_share and not _gaps_lie_low(probe):
            reason = 'gaps are not among the lowest values; if below detection, "half-minimum"'
            keys["missing"] = "mean", reason
        elif small or has_gaps or profile.zero_share:
            keys["missing"] = "half-minimum", "gaps and zeros are taken to lie below detection"
    return keys


def _gaps_lie_low(probe: Floats) -> bool:
    """Whether gaps fall where a value's feature and sample predict it to be among the lowest.

    Their mean rank is near 0.1 below a limit of detection, and 0.5 at random. Filling random gaps
    with small values makes outliers, which can double a classifier's error.
    """
    gaps = np.isnan(probe)
    logs = np.log(probe[:, ~gaps.all(axis=0)][~gaps.all(axis=1)])
    gaps, features = np.isnan(logs), np.nanmean(logs, axis=0)
    expected = features + np.nanmedian(logs - features, axis=1, keepdims=True)
    ranks = np.searchsorted(np.sort(expected[~gaps]), expected[gaps]) / (~gaps).sum()
    return not gaps.any() or bool(ranks.mean() < 0.2)
