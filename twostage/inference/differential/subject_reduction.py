"""One fit for all contrasts, or one for each, on the number that it needs from each subject."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Matrix
from twostage.data.arrays.scan import Partial, scan
from twostage.data.contrasts import Contrast, coefficient_weights, weight_matrix
from twostage.data.design import Design, Factor
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import READ, Samples
from twostage.data.subjects import means_of_rows, observation_of, sums_of_rows, weighted_sums
from twostage.errors import DataError
from twostage.estimators.feature_fit import FeatureFit, Model
from twostage.estimators.summary import Summary
from twostage.inference.differential.contrast_fit import ContrastFit, Reduction, explained_exactly
from twostage.support.phrases import listing

#: The share of the subjects that must have a contrast's groups for it to be taken by itself.
_MOSTLY = 0.75


def contrast_fits(
    data: Summary, contrasts: Sequence[Contrast], steps: Preprocessing, trend: bool
) -> list[ContrastFit]:
    """Together they have the contrasts, in order."""
    design, samples, fit = data.design, data.samples, data.fit
    if not (fit.pooled > 1e-20 * data.variances.mean(axis=0)).any():
        raise explained_exactly()
    weights, sizes = coefficient_weights(contrasts, data.groups), np.array(design.sizes)
    levels, known = sizes @ fit.means / sizes.sum(), None
    if data.has_gaps:
        levels = scan(samples.values, _means_of_the_measured)[1]
    else:
        unscaled = np.square(weights @ design.estimator).sum(axis=1, keepdims=True)
        df = np.array([float(design.df_residual)])
        known = FeatureFit(weights @ _coefficients(data), unscaled, fit.pooled, df, levels)
    by_depth = _by_depth(data.given, steps)
    by_depth = means_of_rows(
        by_depth, observation_of(data.given, design.terms), skip_gaps=data.has_gaps
    )
    whole = ContrastFit(
        samples.values.rows(design.order),
        by_depth.rows(design.order),
        Model.of(design, weights),
        [samples.sample_name(row) for row in design.order.tolist()],
        list(map(str, data.groups)),
        levels,
        trend,
        known,
    )
    if design.subjects is None or design.units is None:
        return [whole]
    if design.is_split:
        return [_reduced(whole, design, contrast) for contrast in contrasts]
    # Reducing costs the subjects that lack a group, which blocks do not.
    is_complete = min(design.complete_subjects(row != 0).mean() for row in weights) >= _MOSTLY
    if len(data.groups) > 2 and is_complete and len(design.subjects.levels) > 3:
        # The blocks together may have room for terms that one contrast alone has not.
        with suppress(DataError):
            each_alone = tuple(_reduced(whole, design, contrast) for contrast in contrasts)
            whole = attrs.evolve(whole, each_alone=each_alone)
    return [whole]


def _coefficients(data: Summary) -> Floats:
    """Per feature: the groups' means, and then any slope."""
    if data.design.exposure is None:
        return data.fit.means
    weights = data.design.slope_weights[:, np.argsort(data.order)]
    slopes = scan(data.samples.values, lambda block: (None, weights @ block))[1]
    # Rounding must not give a constant feature a slope.
    return np.vstack([data.fit.means, slopes * (data.variances[0] > 0)])


def _reduced(whole: ContrastFit, design: Design, contrast: Contrast) -> ContrastFit:
    """Of the one number that the contrast needs from each subject: Matthews et al. (1990)."""
    assert design.subjects is not None
    subjects, weights = design.subjects, weight_matrix([contrast], design.groups)[0]
    needs = np.array(
        [(design.arms == arm) & (weights != 0) for arm in np.unique(design.arms[weights != 0])]
    )
    members = [np.flatnonzero(design.complete_subjects(needed)) for needed in needs]
    names = [" and ".join(str(g) for g in np.array(design.groups, object)[n]) for n in needs]
    for name, own in zip(names, members, strict=True):
        if len(own) < 2:
            raise DataError(
                f"The contrast {contrast.name!r} needs two or more subjects with {name}, and there "
                f"are {len(own)}. Measure more subjects. Using incomplete subjects needs a mixed "
                "model, such as dream in the R package variancePartition."
            )
    used, arms = np.concatenate(members), np.repeat(np.arange(len(needs)), list(map(len, members)))
    # In units of one sample, so that arms can share a variance; the scale goes into the contrast.
    scales = np.sqrt(needs @ weights**2) * _sides(needs, weights)
    row_of_subject = np.full(len(subjects.levels), -1)
    row_of_subject[used] = np.arange(len(used))
    codes = np.where(weights[design.membership] != 0, row_of_subject[subjects.codes], -1)
    factors = (weights * (1 / scales @ needs))[design.membership]
    named = {n: t for n, t in design.named_terms.items() if n != design.terms.subject}
    term_columns = [
        t.indicators() if isinstance(t, Factor) else (t - t.mean())[:, None] / (t.std() or 1)
        for t in named.values()
    ]
    terms = weighted_sums(np.hstack([np.zeros((len(codes), 0)), *term_columns]), codes, factors)
    terms = terms[:, np.abs(terms).max(axis=0, initial=0) > 1e-9]
    model = Model.between(arms, terms, scales[None, :])
    if not model.weighted().estimable.all() or model.df_residual < 1:
        raise DataError(
            f"The contrast {contrast.name!r} is confounded with {listing(named)}, or these terms "
            "leave no residual degrees of freedom. Adjust for fewer terms, or measure more "
            "subjects."
        )
    stages = np.zeros(len(used), dtype=np.intp)
    stages[codes[codes >= 0]] = design.stages[codes >= 0]
    is_between = bool(np.abs(needs @ weights).max() > 1e-9)
    columns = {str(j): column for j, column in enumerate(terms.T)}
    as_design = Design(tuple(names), np.arange(len(used)), arms, stages, covariates=dict(columns))
    in_arms = np.unique(subjects.codes[(weights != 0)[design.membership]])
    notices = []
    if len(left_out := np.setdiff1d(in_arms, used)):
        who = listing((subjects.levels[code] for code in left_out), most=20)
        notices.append(f"Subjects left out of {contrast.name!r}, as they lack a sample: {who}.")
    return ContrastFit(
        sums_of_rows(whole.values, codes, factors),
        sums_of_rows(whole.values_by_depth, codes, factors),
        model,
        [subjects.levels[code] for code in used],
        names,
        whole.levels,
        whole.trend,
        notices=tuple(notices),
        reduction=Reduction(as_design, needs, is_between),
    )


def _sides(needs: np.ndarray, weights: Floats) -> Floats:
    """Per arm, ±1: the signs that give the arms' numbers one mean where the contrast is 0.

    Noisy subjects are found about that mean. Arms that are compared in their changes are taken to
    oppose the one of most weight.
    """
    weight_sums, squared_norms = needs @ weights, needs @ weights**2
    if np.abs(weight_sums).max() > 1e-9:
        return np.where(weight_sums < -1e-9, -1.0, 1.0)
    return np.where(np.arange(len(needs)) == squared_norms.argmax(), 1.0, -1.0)


def _means_of_the_measured(block: Floats) -> Partial:
    seen = ~np.isnan(block)
    with np.errstate(invalid="ignore"):
        return None, np.where(seen, block, 0).sum(axis=0) / seen.sum(axis=0)


def _by_depth(samples: Samples, steps: Preprocessing) -> Matrix:
    """With half a read for the offset: any other biases the low counts of a shallow sample."""
    reads = samples.annotations.get(READ)
    if reads is None or steps.scale != "none":
        return samples.values
    shift = np.array(reads, dtype=float)[:, None] / 2
    return samples.values.map(partial(_with_offset, old=steps.offset, new=shift))


def _with_offset(block: Floats, old: float, new: Floats) -> Floats:
    return np.log2(np.maximum(np.exp2(block) - old, 0) + new)
