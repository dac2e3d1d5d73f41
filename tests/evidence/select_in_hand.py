"""`select_features` where the groups differ in spread or shape, and its warning of skew."""

import numpy as np

from tests.evidence.populations import DATA_SETS, load
from twostage import select_features

FEATURES = 500
LAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "Student (4)": lambda rng, shape: rng.standard_t(4, shape),
    "Gamma (20)": lambda rng, shape: rng.standard_gamma(20, shape) - 20,
    "Gamma (2)": lambda rng, shape: rng.standard_gamma(2, shape) - 2,
}


def from_law(law, spread):
    return lambda rng, y: LAWS[law](rng, (len(y), FEATURES)) * np.where(y, spread, 1)[:, None]


def from_classes(data, same):
    """The two largest classes, or the largest twice, each centred and drawn with replacement."""
    labels, counts = np.unique(data["y"], return_counts=True)
    first, second = labels[np.argsort(-counts, kind="stable")[:2]]
    X = data["X"][:, np.random.default_rng(0).choice(data["X"].shape[1], FEATURES, replace=False)]
    classes = [X[data["y"] == label].astype(float) for label in (first, first if same else second)]
    classes = [rows - rows.mean(0) for rows in classes]
    return lambda rng, y: np.vstack(
        [rng.choice(rows, n) for rows, n in zip(classes, np.bincount(y), strict=True)]
    )


def rates(draw, sizes, runs, changed=0, seed=0):
    """A share `changed` of the features differs by one standard deviation."""
    rng, y, outcomes = np.random.default_rng(seed), np.repeat([0, 1], sizes), []
    real = round(changed * FEATURES)
    for _ in range(runs):
        X = draw(rng, y)
        X[:, :real] += np.outer(y, X[:, :real].std(0))
        found = select_features(X, y, min_difference=1e-9, alpha=0.05)
        false, warned = max(found.selected, default=-1) >= real, "skew" in "".join(found.warnings)
        outcomes.append((false, warned, false and not warned))
    titles = "family-wise error", "warned of skew", "false selection, no warning"
    return dict(zip(titles, np.mean(outcomes, axis=0).tolist(), strict=True))


def spread(folder):
    for sizes in (22, 22), (8, 8), (30, 15), (24, 8), (8, 24), (12, 4):
        draw, head = from_law("normal", 2), {"quiet + noisy group": "{} + {}".format(*sizes)}
        row = rates(draw, sizes, 1000)
        yield head | {"runs": 1000} | row
        if row["family-wise error"] > 0.065:
            yield head | {"runs": 4000} | rates(draw, sizes, 4000, seed=1)


def skew(folder):
    cells = [
        ("Gamma (2), one SD doubled", from_law("Gamma (2)", 2), 0),
        ("Gamma (20), one SD doubled", from_law("Gamma (20)", 2), 0),
        ("Student (4), one SD doubled", from_law("Student (4)", 2), 0),
        ("Gamma (2), equal laws", from_law("Gamma (2)", 1), 0),
        ("the same, a fifth of the features shifted", from_law("Gamma (2)", 1), 0.2),
    ]
    for name, draw, changed in cells:
        yield {"data": "made up", "groups": name} | rates(draw, (22, 22), 300, changed)
    for same, words in (False, "two real classes"), (True, "one real class twice"):
        for name in DATA_SETS:
            draw = from_classes(load(folder, name), same)
            yield {"data": name, "groups": words} | rates(draw, (22, 22), 300)
    for sizes in (24, 8), (8, 24):
        name = "Gamma (2), {} + {}, the second SD doubled".format(*sizes)
        yield {"data": "made up", "groups": name} | rates(from_law("Gamma (2)", 2), sizes, 300)
