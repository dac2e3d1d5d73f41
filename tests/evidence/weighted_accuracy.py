"""The weighted rule's errors on real labels: beside its peers', and beside its own estimate."""

import numpy as np

from tests.evidence.two_class_problems import FIRST_TEN, Problem, balanced_error
from tests.evidence.weighted_problems import made_up
from tests.summaries import summarize_data
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples

OURS = ("weighted", "spike-adjusted", "distance", "geometric")
#: By name: a size per group, and the error in per cent that was aimed at before the rule was built.
AIMS = {
    "sex of cell lines": (10, 3),
    "BCR/ABL against NEG": (20, 15.5),
    "prostate": (20, 9),
    "gastric cancer against healthy": (20, 19.5),
    "breast cancer outcome": (20, 31),
    "TCGA prostate": (20, 8),
}


def aim_rows(folder, splits=50):
    for name, (size, aim) in AIMS.items():
        problem = Problem(folder, name)
        folds = list(problem.test_rows(size, splits))
        errors = {r: f"{problem.error(r, folds):.1f}" for r in ("spike-adjusted", "weighted")}
        yield {"problem": name, "per group": size, **errors, "aim": f"{aim:g}"}


def _centroids(X, y, new):
    """Tibshirani et al. (2002), for groups of one size: predictions at each of 20 thresholds."""
    means = np.array([X[y == g].mean(0) for g in (0, 1)])
    spread = np.sqrt(np.square(X - means[y]).sum(0) / (len(y) - 2))
    spread += np.median(spread)
    gaps = (means[1] - means[0]) / spread
    kept = np.maximum(np.abs(gaps) - np.linspace(0, 0.95, 20)[:, None] * np.abs(gaps).max(), 0)
    return (kept * np.sign(gaps)) @ ((new - means.mean(0)) / spread).T > 0


def _shrunken_centroids(X, y, new):
    folds = np.arange(len(y)) % 5
    wrong = sum(
        (_centroids(X[folds != f], y[folds != f], X[folds == f]) != y[folds == f]).sum(1)
        for f in range(5)
    )
    return _centroids(X, y, new)[np.flatnonzero(wrong == wrong.min())[-1]]


def _peer_predictions(X, y, new):
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    forest = RandomForestClassifier(200, random_state=0)
    found = {
        "shrunken centroids": _shrunken_centroids(X, y, new),
        "random forest": forest.fit(X, y).predict(new),
    }
    X, new = map(StandardScaler().fit(X).transform, (X, new))
    # Before scikit-learn 1.8, l1_ratio alone does not set the penalty.
    sparse = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0)
    tuned = GridSearchCV(sparse, {"C": [0.3, 1, 10]}, cv=3, scoring="neg_log_loss")
    found["L1 logistic"] = tuned.fit(X, y).predict(new)
    # These two ignore rotations, so the training samples' own span will do.
    span = np.linalg.qr(X.T)[0]
    for name, model in ("L2 logistic", LogisticRegression()), ("linear SVM", SVC(kernel="linear")):
        found[name] = model.fit(X @ span, y).predict(new @ span)
    return found


def regret_rows(folder, splits=20):
    regrets = {}
    for name in FIRST_TEN:
        problem, cells = Problem(folder, name), []
        X, y = problem.X, problem.y
        for size in (n for n in (10, 20, 40) if n + 5 <= np.bincount(y).min()):
            folds = list(problem.test_rows(size, splits))
            runs = [_peer_predictions(np.delete(X, f, 0), np.delete(y, f), X[f]) for f in folds]
            true = y[np.concatenate(folds)]
            peers = {p: balanced_error(true, np.concatenate([r[p] for r in runs])) for p in runs[0]}
            errors = {rule: problem.error(rule, folds) for rule in OURS} | peers
            print(name, size, {rule: round(error, 1) for rule, error in errors.items()}, flush=True)
            cells.append({rule: error - min(peers.values()) for rule, error in errors.items()})
        for rule in cells[0]:
            regrets.setdefault(rule, []).append([cell[rule] for cell in cells])
    for rule, by_problem in regrets.items():
        mean, worst = np.mean(list(map(np.mean, by_problem))), max(map(max, by_problem))
        yield {"rule": rule, "mean regret": f"{mean:.1f}", "worst": f"{worst:.1f}"}


def held_out_rows(folder, splits=50, size=10):
    rule, rng, gaps, shuffled = RULES["weighted"], np.random.default_rng(0), [], []
    for name in FIRST_TEN:
        problem = Problem(folder, name)
        for fold in problem.test_rows(size, splits):
            X, y = np.delete(problem.X, fold, 0), np.delete(problem.y, fold)
            terms = {"pair": np.tile(np.arange(size), 2)} if problem.is_paired else {}
            real, fake = summarize_data(X, y, **terms), summarize_data(X, rng.permutation(y))
            found = [balanced_error(y, rule.hold_out(d).scores.argmin(1)) for d in (real, fake)]
            predicted = rule.fit(real).scores(as_samples(problem.X[fold])).argmin(1)
            gaps.append(found[0] - balanced_error(problem.y[fold], predicted))
            shuffled.append(found[1])
    for title, values in ("less the test error", gaps), ("on shuffled labels", shuffled):
        yield {
            "held-out error, in per cent": title,
            "runs": len(values),
            "mean": f"{np.mean(values):.1f}",
            "standard error": f"{np.std(values) / np.sqrt(len(values)):.1f}",
        }


def unequal_rows(folder, splits=80):
    cases = {name: Problem(folder, name) for name in ("prostate", "breast cancer outcome")}
    data = {name: (problem.X, problem.y) for name, problem in cases.items()}
    for name, shift in ("10 features by 1 SD", 1), ("no difference", 0):
        data[name] = np.vstack(made_up(10, shift, 150)), np.repeat([0, 1], 150)
    for name, (X, y) in data.items():
        rng, groups = np.random.default_rng(0), [np.flatnonzero(y == g) for g in (0, 1)]
        folds = [
            np.r_[rng.permutation(groups[0])[8:], rng.permutation(groups[1])[24:]]
            for _ in range(splits)
        ]
        true = y[np.concatenate(folds)]
        wrong = RULES["weighted"].leave_out(summarize_data(X, y), folds).argmin(1) != true
        small, large = np.bincount(true, wrong) / np.bincount(true)
        yield {"problem": name, "error of the group of 8": small, "of 24": large}
