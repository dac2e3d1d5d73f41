"""The classifier's forecasts on real problems, drawn without replacement."""

from collections import defaultdict

import attrs
import numpy as np

from tests.evidence.problems import ALSO_IN_VIEW, HELD_OUT, SETTLED_ON, in_own_span
from tests.summaries import summarize_data
from twostage import Classification, Samples, TwoStageError
from twostage.classifiers.assessment import BOUND_LEVEL, assess, prediction_sets
from twostage.classifiers.learning_curve import SETTLED, forecast_learning
from twostage.classifiers.rules import RULES
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.procedures.classification.assess import evaluate_rule
from twostage.workflow.stages import advance

OUR_RULES = ("spike-adjusted", "distance", "geometric")
PILOTS = (6, 12, 20)
TARGETS = np.array([0.05, 0.1, 0.15, 0.2, 0.3])
HALVES = {"settled on": SETTLED_ON, "also in view": ALSO_IN_VIEW, "held out": HELD_OUT}
LEFT_OUT, SPLITS = 5, 200


def stacked(classes, orders, rows):
    parts = [X[order[rows]] for X, order in zip(classes, orders, strict=True)]
    return np.vstack(parts), np.repeat([0, 1], [len(part) for part in parts])


def attained_errors(classes, size, rng):
    """By rule, per group: the mean error on the samples that a split of `size` leaves out."""
    everyone = summarize_data(np.vstack(classes), np.repeat([0, 1], list(map(len, classes))))
    own = everyone.design.membership
    folds = [
        np.concatenate([rng.permutation(np.flatnonzero(own == g))[size:] for g in (0, 1)])
        for _ in range(SPLITS)
    ]
    true = own[np.concatenate(folds)]
    wrong = {rule: RULES[rule].leave_out(everyone, folds).argmin(1) != true for rule in OUR_RULES}
    return {rule: np.bincount(true, wrong[rule]) / np.bincount(true) for rule in OUR_RULES}


class Trials:
    """Pilots of one problem, each carried on to the largest size that the data allow."""

    def __init__(self, classes, runs):
        rng, narrow = np.random.default_rng(0), in_own_span(classes)
        self.size = min(map(len, classes)) - LEFT_OUT
        self.attained = attained_errors(narrow, self.size, rng)
        #: By rule and pilot size, then by name: a value for each run.
        self.seen = defaultdict(lambda: defaultdict(list))
        #: By rule, then by name.
        self.ends = defaultdict(lambda: defaultdict(list))
        for _ in range(runs):
            orders = [rng.permutation(len(X)) for X in classes]
            self._end(*(stacked(narrow, orders, s) for s in np.s_[: self.size, self.size :]))
            for m in PILOTS:
                self._pilot(m, *stacked(classes, orders, slice(m)))

    def _end(self, training, new):
        data = summarize_data(*training)
        for rule, ends in ((rule, self.ends[rule]) for rule in OUR_RULES):
            held_out = [evaluate_rule(data, rule, np.full(2, target), None) for target in TARGETS]
            ends["met"].append([each.verdict(BOUND_LEVEL) == "met" for each in held_out])
            cutoffs = assess(data.gram, held_out[0].scores, np.zeros(1), [0.1, 0.1]).set_cutoffs
            scores = RULES[rule].fit(data).scores(Samples(ArrayMatrix(new[0])))
            missed = ~prediction_sets(scores, np.zeros(1), cutoffs)[np.arange(len(scores)), new[1]]
            ends["set misses"].append(np.bincount(new[1], missed) / np.bincount(new[1]))

    def _pilot(self, m, X, y):
        data = summarize_data(X, y)
        for rule, seen in ((rule, self.seen[rule, m]) for rule in OUR_RULES):
            held_out = evaluate_rule(data, rule, np.full(2, 0.1), None)
            seen["range"].append(held_out.curve.range(self.size))
            seen["point"].append(held_out.curve.typical(self.size))
            projection = [
                attrs.evolve(held_out.projection(), targets=np.full(2, t)) for t in TARGETS
            ]
            seen["outlook"].append([each.outlook() for each in projection])
            seen["met"].append([each.verdict_chances(self.size)["met"] for each in projection])
            seen["inputs"].append((data.gram, held_out.scores))
        seen = self.seen["spike-adjusted", m]
        procedure = Classification(error_rates=0.1, rule="spike-adjusted", sizing="calibrated")
        try:
            pilot = Samples(ArrayMatrix(X), tuple(y.tolist()))
            plan = advance(procedure, (0, 1), (), pilot, advise=False)[0].plan
        except TwoStageError:
            return
        seen["planned range"].append(list(plan.predicted_error_range.values()))
        seen["planned size"].append(plan.total[0])

    def values(self, rule, m, name):
        return np.array(self.seen[rule, m][name])

    def coverage(self, rule, ranges):
        """Per group, and then for the mean over the groups."""
        ranges, truth = np.array(ranges), self.attained[rule]
        ranges = np.concatenate([ranges, ranges.mean(1, keepdims=True)], axis=1)
        truth = np.append(truth, truth.mean())
        return ((ranges[..., 0] <= truth) & (truth <= ranges[..., 1])).mean(0)

    def width(self, rule):
        return float(np.diff(self.values(rule, 20, "range")).mean())

    def distance(self, rule):
        forecast = self.values(rule, 20, "point").mean(1)
        return float(np.abs(forecast - self.attained[rule].mean()).mean())


def slashed(values):
    return " / ".join(f"{value:.2f}" for value in values)


def range_rows(trials, rule):
    for name, found in trials.items():
        held = np.array([found.coverage(rule, found.values(rule, m, "range")) for m in PILOTS])
        yield {
            "problem": name,
            "size": found.size,
            "attained": slashed(found.attained[rule]),
            "mean error held: 6 / 12 / 20": slashed(held[:, 2]),
            "a group's error held: 6 / 12 / 20": slashed(held[:, :2].mean(1)),
            "worse group, all pilots": held[:, :2].mean(0).min(),
            "width": found.width(rule),
            "off by": found.distance(rule),
        }


def plan_rows(trials):
    rule = "spike-adjusted"
    for name, found in trials.items():
        sizes = [found.values(rule, m, "planned size") for m in PILOTS]
        held = [found.coverage(rule, found.values(rule, m, "planned range"))[:2] for m in PILOTS]
        outlooks = found.values(rule, 20, "outlook")[:, 1]
        yield {
            "problem": name,
            "refused": 3 * len(outlooks) - sum(map(len, sizes)),
            "mean size asked: 6 / 12 / 20": " / ".join(f"{s.mean():.0f}" for s in sizes),
            "largest": int(max(s.max() for s in sizes)),
            "printed range held": float(np.mean(held)),
            **{word: np.mean(outlooks == word) for word in ("likely", "uncertain", "out-of-reach")},
        }


def _wrong_outlooks(found, rule, word, is_wrong):
    """For each target at which `word` is wrong: how often it is said, over all pilots."""
    said = np.mean([found.values(rule, m, "outlook") == word for m in PILOTS], axis=(0, 1))
    return said[is_wrong(found.attained[rule].max())].tolist()


def _mean_and_worst(values):
    return f"{np.mean(values):.3f} ({np.max(values):.3f})" if len(values) else None


def summary_rows(trials):
    for half, names in HALVES.items():
        for rule in OUR_RULES:
            given_up, promised, gaps, false_met, misses = [], [], [], [], []
            for found in map(trials.get, names):
                given_up += _wrong_outlooks(found, rule, "out-of-reach", lambda e: e <= TARGETS)
                promised += _wrong_outlooks(found, rule, "likely", lambda e: e >= 1.5 * TARGETS)
                met = np.mean(found.ends[rule]["met"], axis=0)
                # Below 10%, the data are too few for "met" on most problems.
                gaps += [np.abs(found.values(rule, m, "met").mean(0) - met)[1:] for m in PILOTS]
                false_met += met[found.attained[rule].max() > TARGETS].tolist()
                misses += np.mean(found.ends[rule]["set misses"], axis=0).tolist()
            yield {
                "problems": half,
                "rule": rule,
                "width": np.mean([trials[name].width(rule) for name in names]),
                "off by": np.mean([trials[name].distance(rule) for name in names]),
                "false out-of-reach": _mean_and_worst(given_up),
                "false likely": _mean_and_worst(promised),
                "chance of met off by": _mean_and_worst(gaps),
                "false met": _mean_and_worst(false_met),
                "set misses": _mean_and_worst(misses),
            }


def constant_rows(trials, runs=60, rule="spike-adjusted"):
    def measure(constants):
        held, widths = [], []
        for found in map(trials.get, SETTLED_ON):
            for m in PILOTS:
                ranges = [
                    forecast_learning(*pilot, shrinks=True, constants=constants).range(found.size)
                    for pilot in found.seen[rule, m]["inputs"][:runs]
                ]
                held.append(found.coverage(rule, ranges)[:2])
            widths.append(np.diff(ranges).mean())
        return f"{np.mean(held):.3f} ({np.mean(widths):.3f})"

    settled = measure(SETTLED)
    for name, value in attrs.asdict(SETTLED).items():
        halved, doubled = (measure(attrs.evolve(SETTLED, **{name: f * value})) for f in (0.5, 2))
        yield {
            "constant": f"`{name}`",
            "value": f"{value:g}",
            "halved": halved,
            "as it is": settled,
            "doubled": doubled,
        }
