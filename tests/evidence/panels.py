"""Rewrite the tables of docs/evidence/panels.md: python -m tests.evidence.panels [TABLE ...]"""

from collections import defaultdict
from functools import cache
from unittest.mock import patch

import numpy as np

from tests.evidence.populations import load
from tests.evidence.two_class_problems import PROBLEMS, SET_ASIDE, TUNED_ON, Problem, balanced_error
from tests.pages import rewrite_tables
from tests.summaries import summarize_data
from twostage.classifiers import weighted
from twostage.classifiers.panel import PANEL, Panel
from twostage.classifiers.rules import RULES
from twostage.procedures.classification.assess import evaluate_rule

SIZES, SPLITS = (5, 10, 25), 20
SETS = {"12 used in development": TUNED_ON, "3 set aside": SET_ASIDE, "all 15": tuple(PROBLEMS)}


@cache
def prepared(folder, name, max_features=None):
    """The problem, and the test rows of its splits at 20 per group."""
    problem = Problem(folder, name, max_features)
    return problem, list(problem.test_rows(problem.training_size(20), SPLITS))


def errors_by_split(problem, folds, scores):
    parts = np.split(scores.argmin(1), len(folds))
    return np.array([balanced_error(problem.y[f], p) for f, p in zip(folds, parts, strict=True)])


def errors_of(rule, problem, folds):
    return errors_by_split(problem, folds, rule.leave_out(problem.summary, folds))


def mean_and_error(by_problem):
    """Over problems × splits. The standard error is that of the splits, for these problems."""
    runs = np.array(by_problem)
    return f"{runs.mean():.1f} ± {np.sqrt(runs.var(1, ddof=1).mean() / runs.size):.1f}"


def lasso_predictions(X, y, new):
    """By size: those of the weakest L1 penalty that keeps at most so many features."""
    from sklearn.linear_model import LogisticRegression

    mean, deviation = X.mean(0), np.maximum(X.std(0), 1e-9)
    pull = np.abs((y - y.mean()) @ (X - mean) / deviation)
    # This saves time, and a model of 25 features hardly reaches further.
    kept = np.argsort(-pull)[:1000]
    X, new = (((rows - mean) / deviation)[:, kept] for rows in (X, new))

    @cache
    def fitted(power):
        C = 10**power / pull.max()
        return LogisticRegression(C=C, l1_ratio=1, solver="liblinear", random_state=0).fit(X, y)

    for size in SIZES:
        low, high = 0, 4
        for _ in range(7):
            middle = (low + high) / 2
            fits = np.count_nonzero(fitted(middle).coef_) <= size
            low, high = (middle, high) if fits else (low, middle)
        yield size, fitted(low).predict(new)


def accuracy(folder):
    found = defaultdict(list)
    for name in PROBLEMS:
        (whole, folds), (raw, _) = prepared(folder, name), prepared(folder, name, 10)
        for size in SIZES:
            found[name, size, "zero sum"] = errors_of(Panel(size, True), raw, folds)
            found[name, size, "free"] = errors_of(Panel(size), whole, folds)
        for fold in folds:
            training = np.delete(whole.X, fold, 0), np.delete(whole.y, fold)
            for size, predicted in lasso_predictions(*training, whole.X[fold]):
                found[name, size, "L1"].append(balanced_error(whole.y[fold], predicted))
    for title, names in SETS.items():
        for size in SIZES:
            ours, free, lasso = (
                np.array([found[name, size, method] for name in names])
                for method in ("zero sum", "free", "L1")
            )
            yield {
                "problems": title,
                "features": size,
                "panel": f"{ours.mean():.1f}",
                "panel, free coefficients": f"{free.mean():.1f}",
                "L1 logistic": f"{lasso.mean():.1f}",
                "panel minus L1": mean_and_error(ours - lasso),
                "worst problem": f"{(ours - lasso).mean(1).max():+.1f}",
            }


def cross_validation(folder):
    rng, gaps, shuffled = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for name in PROBLEMS:
        problem, folds = prepared(folder, name, 10)
        true = {size: errors_of(Panel(size, True), problem, folds) for size in SIZES}
        for split, fold in enumerate(folds):
            X, y = np.delete(problem.X, fold, 0), np.delete(problem.y, fold)
            terms = {"pair": np.tile(np.arange(len(y) // 2), 2)} if problem.is_paired else {}
            real, fake = (
                Panel(10, True).cross_validate(data).scores
                for data in (summarize_data(X, y, **terms), summarize_data(X, rng.permutation(y)))
            )
            for size in SIZES:
                gaps[name, size].append(balanced_error(y, real[size].argmin(1)) - true[size][split])
                shuffled[name, size].append(balanced_error(y, fake[size].argmin(1)))
    for title, names in SETS.items():
        for size in SIZES:
            yield {
                "problems": title,
                "features": size,
                "cross-validated minus test error": mean_and_error([gaps[n, size] for n in names]),
                "on shuffled labels": mean_and_error([shuffled[n, size] for n in names]),
            }


def loading(folder):
    rng = np.random.default_rng(0)
    for deviation in (0.5, 1):
        changed = defaultdict(list)
        for name in PROBLEMS:
            problem, folds = prepared(folder, name, 10)
            shifts = deviation * rng.normal(size=(len(problem.y), 1))
            both = problem.summary, summarize_data(problem.X + shifts, problem.y)
            for title, zero_sum in ("panel", True), ("panel, free coefficients", False):
                before, after = (
                    Panel(10, zero_sum).leave_out(d, folds[:5]).argmin(1) for d in both
                )
                changed[title].extend(before != after)
        counts = {title: f"{sum(each):,} of {len(each):,}" for title, each in changed.items()}
        yield {"standard deviation of the log₂ loading": f"{deviation:g}", **counts}


def other_designs(folder):
    cases = {name: (prepared(folder, name, 10)[0], (8, 24)) for name in PROBLEMS}
    data = {
        name: (problem.summary, sizes)
        for name, (problem, sizes) in cases.items()
        if not problem.is_paired and problem.summary.design.sizes[1] >= 29
    }
    sets = {f"8 against 24, in {len(data)} of the problems": list(data.values())}
    for source, size in ("khan_srbct", 6), ("christensen", 10):
        X, y = (load(folder, source)[key] for key in "Xy")
        summary = summarize_data(X.astype(float), y)
        title = f"`{source}`, {len(summary.groups)} groups of {size}"
        sets[title] = [(summary, (size,) * len(summary.groups))]
    for title, members in sets.items():
        row, rng = {"training samples": title}, np.random.default_rng(0)
        rates = defaultdict(list)
        for summary, sizes in members:
            rows = [np.flatnonzero(summary.design.membership == g) for g in range(len(sizes))]
            folds = [
                np.concatenate([rng.permutation(r)[n:] for r, n in zip(rows, sizes, strict=True)])
                for _ in range(SPLITS)
            ]
            true = summary.design.membership[np.concatenate(folds)]
            panel = Panel(10, "christensen" not in title)
            for name, rule in ("panel of 10", panel), ("weighted rule", RULES["weighted"]):
                wrong = rule.leave_out(summary, folds).argmin(1) != true
                rates[name].append(100 * np.bincount(true, wrong) / np.bincount(true))
        yield row | {n: ", ".join(f"{e:.0f}" for e in np.mean(r, 0)) for n, r in rates.items()}


def forecast_misses(problem, panel, planned):
    """Pilots × (the attained rate is below the range, above it, the range's width) × groups."""
    later = list(problem.test_rows(planned, SPLITS))
    truth = problem.y[np.concatenate(later)]
    wrong = panel.leave_out(problem.summary, later).argmin(1) != truth
    attained = np.array([wrong[truth == g].mean() for g in (0, 1)])
    for fold in problem.test_rows(12, 10):
        data = summarize_data(np.delete(problem.X, fold, 0), np.delete(problem.y, fold))
        low, high = evaluate_rule(data, PANEL, np.full(2, 0.1), None, panel).curve.range(planned).T
        yield attained < low, attained > high, high - low


def forecast(folder):
    problems = {name: prepared(folder, name, 10)[0] for name in PROBLEMS}
    large = {name: each for name, each in problems.items() if each.training_size(35) == 35}
    for size, most in ((10, 30), (10, 200), (4, 200)):
        found = {
            name: list(forecast_misses(each, Panel(size, True), each.training_size(most)))
            for name, each in large.items()
        }
        for title, names in SETS.items():
            runs = [found[name] for name in names if name in found]
            below, above, width = 100 * np.mean(runs, axis=(0, 1, 3))
            yield {
                "features": size,
                "per group, at most": most,
                "problems": title,
                "large enough": len(runs),
                "within the range": f"{100 - below - above:.0f}",
                "above it": f"{above:.0f}",
                "above it, worst problem": f"{100 * np.mean(runs, axis=(1, 3))[:, 1].max():.0f}",
                "width of the range": f"{width:.0f}",
            }


def without_the_cut(folder):
    gains = {}
    for name in PROBLEMS:
        problem, _ = prepared(folder, name)
        sizes = [n for n in (10, 20, 40) if problem.training_size(n) == n]
        splits = [list(problem.test_rows(size, SPLITS)) for size in sizes]
        cut = np.array([errors_of(RULES["weighted"], problem, folds) for folds in splits])
        with patch.object(weighted, "MOST_FEATURES", problem.X.shape[1]):
            uncut = np.array([errors_of(RULES["weighted"], problem, folds) for folds in splits])
        if problem.X.shape[1] > weighted.MOST_FEATURES:
            gains[name] = (uncut - cut).mean(0)
    for title, names in SETS.items():
        runs = np.array([gains[name] for name in names if name in gains])
        yield {
            "problems": title,
            "with over 1,000 features": len(runs),
            "change in error without the cut": mean_and_error(runs),
            "range over the problems": f"{runs.mean(1).min():+.1f} to {runs.mean(1).max():+.1f}",
        }


if __name__ == "__main__":
    tables = accuracy, cross_validation, loading, other_designs, forecast, without_the_cut
    rewrite_tables("evidence/panels.md", *tables)
