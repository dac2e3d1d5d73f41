"""The calibration of probabilities, and the error rate of a protected group.

Run `python -m tests.evidence.probabilities [TABLE ...]`.
"""

import numpy as np
from scipy.special import expit, logit, ndtr

import twostage
from tests.evidence.populations import load
from tests.evidence.two_class_problems import PROBLEMS, SET_ASIDE, Problem
from tests.pages import rewrite_tables
from tests.summaries import summarize_data
from twostage.classifiers.assessment import BOUND_LEVEL
from twostage.classifiers.classifier import decide
from twostage.classifiers.panel import Panel
from twostage.classifiers.probabilities import Calibration
from twostage.classifiers.protection import Protection
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.suggest import suggest_preprocessing

WEIGHTED = RULES["weighted"]
#: The data set, its three labels, and the training samples of each.
THREE_GROUPS = (
    ("armstrong_mll", ("ALL", "AML", "MLL"), 15),
    ("khan_srbct", ("EWS", "NB", "RMS"), 8),
    ("chan_gastric", ("BN", "GC", "HE"), 20),
    ("chiaretti_all", ("BCR/ABL", "NEG", "T"), 20),
)


def split(y, sizes, rng, is_paired=False):
    """Training rows, and test rows of other patients. Each group keeps five to test on."""
    groups = [np.flatnonzero(y == g) for g in range(len(sizes))]
    orders = [rng.permutation(len(rows)) for rows in groups]
    orders = orders[:1] * 2 if is_paired else orders
    sizes = (np.array(sizes) * min(1, *((np.bincount(y) - 5) / sizes))).round().astype(int)
    parts = list(zip(groups, orders, sizes, strict=True))
    test = [rows[order[sizes.max() if is_paired else n :]] for rows, order, n in parts]
    return np.concatenate([rows[order[:n]] for rows, order, n in parts]), np.concatenate(test)


def scores_of(rule, X, y, train, test, is_paired=False):
    """Cross-validated scores with their groups, and the scores of the test samples."""
    is_whole = is_paired and len(set(np.bincount(y[train]))) == 1
    terms = {"pair": np.tile(np.arange(len(train) // 2), 2)} if is_whole else {}
    data = summarize_data(X[train], y[train], **terms)
    scorer = rule.fit(data)
    new = X[test] if scorer.columns is None else X[test][:, scorer.columns]
    own = rule.hold_out(data, across=False).scores
    return own, data.design.membership, scorer.scores(as_samples(new))


def forecasts(rule, X, y, sizes, splits, is_paired=False):
    """Probability, outcome and weight for each test sample and group. Groups weigh alike."""
    rng, k, found = np.random.default_rng(0), len(sizes), []
    for _ in range(splits):
        train, test = split(y, sizes, rng, is_paired)
        own, membership, new = scores_of(rule, X, y, train, test, is_paired)
        p = Calibration.of(own, membership).probabilities(new, np.ones(k) / k)
        weights = np.repeat(1 / np.bincount(y[test])[y[test]], k)
        found.append([p.ravel(), np.eye(k)[y[test]].ravel(), weights])
    return np.hstack(found)


def slope(p, outcomes, weights):
    """Of the logistic regression of the outcomes on the log odds."""
    design, fit = np.column_stack([np.ones_like(p), logit(p)]), np.zeros(2)
    for _ in range(25):
        q = expit(design @ fit)
        information = (design.T * weights * q * (1 - q)) @ design
        fit += np.linalg.solve(information, design.T @ (weights * (outcomes - q)))
    return fit[1]


def calibration_row(title, problems, found, k=2):
    p, outcomes, weights = np.hstack(found)
    sure = p > 0.95
    return {
        "rule and training samples": title,
        "problems": problems,
        "calibration slope": f"{slope(p, outcomes, weights):.2f}",
        "Brier score": k / 2 * np.average((p - outcomes) ** 2, weights=weights),
        "wrong above 0.95": np.average(1 - outcomes[sure], weights=weights[sure]),
    }


def calibration(folder, splits=12):
    problems = {name: Problem(folder, name) for name in PROBLEMS}
    cases = {
        "weighted, 20 per group": (WEIGHTED, (20, 20)),
        "weighted, 10 and 30": (WEIGHTED, (10, 30)),
        **{f"panel of {size}, 20 per group": (Panel(size), (20, 20)) for size in (5, 10, 25)},
    }
    for title, (rule, sizes) in cases.items():
        found = {}
        for name, each in problems.items():
            # The smaller class gives the smaller training group.
            y = each.y if each.y.mean() >= 0.5 else 1 - each.y
            found[name] = forecasts(rule, each.X, y, sizes, splits, each.is_paired)
        yield calibration_row(title, "all 15", list(found.values()))
        yield calibration_row(title, "3 set aside", [found[name] for name in SET_ASIDE])


def three_groups(folder, splits=12):
    data = [(*three_classes(folder, name, labels), n) for name, labels, n in THREE_GROUPS]
    for title, rule in ("weighted", WEIGHTED), ("panel of 10", Panel(10)):
        found = [forecasts(rule, X, y, (n, n, n), splits) for X, y, n in data]
        yield calibration_row(f"{title}, three groups of 8 to 20", "4", found, k=3)


def three_classes(folder, name, labels):
    data = load(folder, name)
    y = np.where(data["y"] == "B", data["subtype"], data["y"]) if "NEG" in labels else data["y"]
    rows = np.flatnonzero(np.isin(y, labels))
    return preprocessed(data["X"][rows]), np.searchsorted(labels, y[rows])


def preprocessed(X):
    samples = as_samples(X.astype(float))
    keys = {key: value for key, (value, _) in suggest_preprocessing(samples, {}).items()}
    steps = twostage.Preprocessing(**keys).settled(can_keep_gaps=False)
    return take_pilot(samples, steps)[1].to_numpy()


def protection_row(title, rates):
    """`rates` are runs × (protected, other, both again at the usual threshold)."""
    rates = np.array(rates)
    return {
        "data and rule": title,
        "studies": len(rates),
        "held": np.mean(rates[:, 0] <= 0.1),
        "held without protect": np.mean(rates[:, 2] <= 0.1),
        "protected error": rates[:, 0].mean(),
        "other error": rates[:, 1].mean(),
        "other error without protect": rates[:, 3].mean(),
    }


def protection(folder, studies=500):
    problems = [Problem(folder, name) for name in PROBLEMS]
    cases = [("weighted", WEIGHTED, 22), ("weighted", WEIGHTED, 40), ("panel of 10", Panel(10), 22)]
    for title, rule, n in cases:
        # Fewer test samples would say too little of a rate of 10%.
        pairs = [(p, g) for p in problems for g in (0, 1) if np.sum(p.y == g) >= n + 30]
        rng, rates = np.random.default_rng(n), []
        for run in range(studies if (rule, n) == (WEIGHTED, 22) else studies // 2):
            problem, g = pairs[run % len(pairs)]
            y = (problem.y != g).astype(int)
            sizes = (n, min(n, int(y.sum()) - 5))
            train, test = split(y, sizes, rng, problem.is_paired)
            own, membership, new = scores_of(rule, problem.X, y, train, test, problem.is_paired)
            usual = np.zeros((2, 2))
            moved = Protection(0, 0.1).thresholds(usual, [own], membership, BOUND_LEVEL)
            wrong = [decide(new, thresholds) != y[test] for thresholds in (moved, usual)]
            rates.append([each[y[test] == h].mean() for each in wrong for h in (0, 1)])
        yield protection_row(f"real, {title}, {n} per group", rates)


def whole_studies(folder, studies=250):
    """From a pilot of 12 to the verdict, on normal data, whose true error rates are known."""
    for shift in 0.55, 0.8:
        rng, means, runs = np.random.default_rng(1), np.zeros((2, 200)), []
        means[1, :20] = shift
        for _ in range(studies):

            def measure(sizes, rng=rng, means=means):
                y = np.repeat(list(sizes), list(sizes.values()))
                return rng.normal(size=(len(y), 200)) + means[y], y

            keys = {"error_rates": {0: 0.1, 1: 0.3}, "rule": "spike-adjusted", "protect": 0}
            study = twostage.Study(twostage.Classification(sizing="calibrated", **keys))
            plan = study.plan(*measure({0: 12, 1: 12}))
            result = study.finalize(*measure(plan.additional))
            scores = study.predict_scores(np.vstack([means, np.eye(200)]))[:, 1]
            true = ndtr(scores[:2] * [1, -1] / np.linalg.norm(scores[2:] - scores[0]))
            low, high = plan.predicted_error_range[1]
            in_range, is_met = low <= true[1] <= high, result.verdict == "met"
            forecast = plan.predicted_error[1], in_range, plan.verdict_chances["met"], is_met
            runs.append([true[0] <= 0.1, true[1], *forecast])
        titles = ("held", "other error", "its forecast", "in range", 'forecast of "met"', "met")
        found = dict(zip(titles, np.mean(runs, axis=0), strict=True))
        yield {"difference, in SD": f"{shift:g}", "studies": studies, **found}


if __name__ == "__main__":
    rewrite_tables(
        "evidence/probabilities.md", calibration, three_groups, protection, whole_studies
    )
