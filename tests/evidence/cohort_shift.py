"""Rewrite docs/evidence/cohort-shift.md: python -m tests.evidence.cohort_shift [TABLE]"""

from collections import defaultdict

import numpy as np

from tests.evidence.populations import load
from tests.evidence.two_class_problems import PROBLEMS, SET_ASIDE, Problem
from tests.pages import rewrite_tables
from tests.summaries import summarize_data
from twostage import Preprocessing
from twostage.classifiers.classifier import margins
from twostage.classifiers.cohort_shift import TrainingCohort
from twostage.classifiers.panel import Panel
from twostage.classifiers.rules import RULES
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.for_panel import for_panel
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.suggest import suggest_preprocessing

SIZE, SPLITS, RUNS = 20, 10, 100


def rules(steps):
    """A panel that cancels the loading is the same whether or not the values were normalised."""
    panels = {f"panel of {k}": Panel.of(k, for_panel(steps, k)) for k in (5, 10)}
    return {name: RULES[name] for name in ("weighted", "geometric")} | panels


def trained(rule, X, y):
    """The check of a rule fitted to these samples, as a function of new samples."""
    data = summarize_data(X, y)
    scorer, own = rule.fit(data).trimmed(), data.design.membership
    leads = margins(rule.hold_out(data, across=False).scores, np.zeros((2, 2)))
    used = slice(None) if scorer.columns is None else scorer.columns
    by_group = [leads[own == g, g] for g in (0, 1)]
    cohort = TrainingCohort.of(ArrayMatrix(X[:, used]), y, scorer, by_group)
    return lambda new: cohort.shift(ArrayMatrix(new[:, used]), scorer).matters


def _cohorts(rows, y, rng):
    rows = rng.permutation(rows)
    first, second = (rows[y[rows] == g] for g in rng.permutation(2))
    return {
        "All the rest": rows,
        "One class": first,
        "Prevalence 0.1": np.r_[first, second[: max(len(first) // 9, 1)]],
        "Ten samples": rows[:10],
        "One sample": rows[:1],
    }


def clean_cohorts(folder):
    fired, rng = defaultdict(lambda: defaultdict(list)), np.random.default_rng(0)
    for name in PROBLEMS:
        problem = Problem(folder, name)
        for rows in problem.test_rows(problem.training_size(SIZE), SPLITS):
            others = np.setdiff1d(np.arange(len(problem.y)), rows)
            for title, rule in rules(problem.preprocessing).items():
                check = trained(rule, problem.X[others], problem.y[others])
                for kind, cohort in _cohorts(rows, problem.y, rng).items():
                    fired[title, name in SET_ASIDE][kind].append(check(problem.X[cohort]))
    for (title, aside), kinds in fired.items():
        yield {
            "Rule": title,
            "Problems": "set aside" if aside else "the other twelve",
            "Runs": len(kinds["One class"]),
            **{kind: f"{100 * np.mean(runs):.1f}" for kind, runs in kinds.items()},
        }


def shifted_cohorts(folder):
    for source, labels, column, old, new in (
        ("mtbls92", "response", "series", "discovery", "validation"),
        ("st000369", "y", "fluid", "Serum", "Plasma"),
        ("st000369", "y", "fluid", "Plasma", "Serum"),
    ):
        data, rng = load(folder, source), np.random.default_rng(0)
        X, y, fired = data["X"].astype(float), data[labels], defaultdict(list)
        groups = [np.flatnonzero((y == g) & (data[column] == old)) for g in sorted({*y} - {"nan"})]
        own = np.repeat([0, 1], SIZE)
        for _ in range(RUNS):
            rows = np.concatenate([rng.choice(group, SIZE, replace=False) for group in groups])
            pilot = as_samples(X[rows], own)
            keys = {key: value for key, (value, _) in suggest_preprocessing(pilot, {}).items()}
            steps = Preprocessing(**keys).settled(can_keep_gaps=False)
            intake, pilot, _ = take_pilot(pilot, steps)
            later = intake.prepare(as_samples(X[data[column] == new]), steps, None)[0].to_numpy()
            for title, rule in rules(steps).items():
                fired[title].append(trained(rule, pilot.to_numpy(), own)(later))
        shares = {title: f"{100 * np.mean(runs):.0f}" for title, runs in fired.items()}
        yield {"Data": f"`{source}`", "From": old.lower(), "To": new.lower(), **shares}


def harmless_batches(folder):
    for source, transform in (("bottomly_mouse", _log_cpm), ("tcga_prostate_pairs", np.asarray)):
        data, fired = load(folder, source), defaultdict(list)
        X, y = transform(data["X"].astype(float)), np.unique(data["y"], return_inverse=True)[1]
        batches = [own for b in np.unique(data["batch"]) if (own := data["batch"] == b).sum() > 3]
        for own in batches:
            for title, rule in rules(Preprocessing(values="log2")).items():
                fired[title].append(trained(rule, X[~own], y[~own])(X[own]))
        yield {"Data": f"`{source}`", "Batches": len(batches)} | {
            title: sum(runs) for title, runs in fired.items()
        }


def _log_cpm(counts):
    counts = counts[:, counts.mean(axis=0) >= 10]
    return np.log2(counts / counts.sum(axis=1, keepdims=True) * 1e6 + 1)


if __name__ == "__main__":
    rewrite_tables("evidence/cohort-shift.md", clean_cohorts, shifted_cohorts, harmless_batches)
