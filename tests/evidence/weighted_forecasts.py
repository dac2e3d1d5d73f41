"""The weighted rule's forecast, verdict and sets, and the advice to do without its weights."""

import attrs
import numpy as np

from tests.evidence.classify_forecasts import LEFT_OUT, PILOTS, TARGETS, stacked
from tests.evidence.weighted_problems import MADE_UP, TUNED_ON, made_up, real_problems
from tests.summaries import summarize_data
from twostage.classifiers.assessment import assess, prediction_sets
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples
from twostage.inference.power import FEASIBLE_SIZE
from twostage.procedures.classification.assess import evaluate_rule

RULE, TENTH = RULES["weighted"], np.full(2, 0.1)
#: Per group: where a study on made-up data ends, as one on real data must.
END = 48


def _attained(classes, size, splits, rng):
    own = np.repeat([0, 1], list(map(len, classes)))
    groups = [np.flatnonzero(own == g) for g in (0, 1)]
    folds = [np.concatenate([rng.permutation(g)[size:] for g in groups]) for _ in range(splits)]
    true = own[np.concatenate(folds)]
    wrong = RULE.leave_out(summarize_data(np.vstack(classes), own), folds).argmin(1) != true
    return np.bincount(true, wrong) / np.bincount(true)


def _pilot(X, y, size):
    held_out = evaluate_rule(summarize_data(X, y), "weighted", TENTH, None)
    projections = [attrs.evolve(held_out.projection(), targets=np.full(2, t)) for t in TARGETS]
    outlooks = [each.outlook() for each in projections]
    return held_out.curve.range(size), outlooks, held_out.better_unweighted() is not None


def _end(training, new):
    """The least target that is met, and each group's misses."""
    data = summarize_data(*training)
    found = assess(data.gram, RULE.leave_one_out(data), np.zeros(1), TENTH)
    scores = RULE.fit(data).scores(as_samples(new[0]))
    held = prediction_sets(scores, np.zeros(1), found.set_cutoffs)[np.arange(len(scores)), new[1]]
    return found.upper.max(), *np.bincount(new[1], ~held) / np.bincount(new[1])


def _measure(classes, runs):
    """By the pilot's size: a row."""
    rng, largest = np.random.default_rng(0), min(map(len, classes)) - LEFT_OUT
    size = END if largest > FEASIBLE_SIZE else largest
    attained = best = _attained(classes, size, 200 if size == largest else 30, rng)
    if largest > FEASIBLE_SIZE:
        best = _attained(classes, FEASIBLE_SIZE, 10, rng)
    orders = [[rng.permutation(len(X)) for X in classes] for _ in range(runs)]
    parts = np.s_[:size, size : size + 100]
    ends = np.array([_end(*(stacked(classes, o, part) for part in parts)) for o in orders])
    for m in PILOTS:
        pilots = (_pilot(*stacked(classes, order, slice(m)), size) for order in orders)
        ranges, outlooks, advised = map(np.array, zip(*pilots, strict=True))
        given_up = (outlooks == "out-of-reach").mean(0)[best.max() <= TARGETS]
        promised = (outlooks == "likely").mean(0)[best.max() >= 1.5 * TARGETS]
        held = (ranges[..., 0] <= attained) & (attained <= ranges[..., 1])
        yield {
            "pilot": m,
            "attained": attained.mean(),
            "range held": held.mean(),
            "worse group": held.mean(0).min(),
            "width": np.diff(ranges).mean(),
            "false out-of-reach": given_up.max(initial=0),
            "false likely": promised.max(initial=0),
            "other rule advised": advised.mean(),
            # The hardest target to refuse lies just under the error attained.
            "false met": np.mean(ends[:, 0] < attained.max()),
            "set misses": ends[:, 1:].mean(0).max(),
        }


def forecast_rows(folder, runs=100):
    for name, source in (real_problems(folder) | MADE_UP).items():
        is_made_up = name in MADE_UP
        kind = f"{'made up' if is_made_up else 'real'}, "
        kind += "tuned on" if name in TUNED_ON else "set aside"
        for row in _measure(made_up(*source) if is_made_up else source, runs):
            yield {"data": name, "problems": kind, **row}
