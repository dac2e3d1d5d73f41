"""`differential` with unequal noise and with gaps: tables of docs/evidence/differential.md."""

from functools import cache

import numpy as np

import twostage as ts
from tests.evidence.populations import load
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.workflow.stages import advance

RUNS, P, CHANGED = 300, 2000, 100
COUNTS, KEEP = {"values": "counts"}, {"missing": "keep"}


@cache
def pools(folder):
    def part(name, group):
        data = load(folder, name)
        return data["X"][data["y"] == group].astype(float)

    yeast, pickrell = load(folder, "gierlinski_yeast"), load(folder, "pickrell_lcl")["X"]
    wild = yeast["y"] == "WT"
    is_clean = yeast["quality"] == max(set(yeast["quality"]), key=list(yeast["quality"]).count)
    counted = yeast["X"][:, yeast["X"][wild].mean(axis=0) >= 10]
    singh = np.log2(np.maximum([part("singh_prostate", g)[:50] for g in ("Normal", "Tumor")], 10))
    leukemia = part("chiaretti_all", "B")
    normal = np.random.default_rng(0).normal(
        leukemia.mean(axis=0), leukemia.std(axis=0), (400, 12625)
    )
    return {
        "chiaretti": leukemia,
        "normal": normal,
        "pickrell": pickrell[:, pickrell.mean(axis=0) >= 10],
        "yeast": counted[wild & is_clean],
        "bad yeast": counted[wild & ~is_clean],
        "tcga": np.array([part("tcga_prostate_pairs", g) for g in ("normal", "tumour")]),
        "singh": singh[..., np.median(singh, axis=(0, 1)) > np.log2(10)],
    }


class Lab:
    """One study. Samples are drawn without replacement, and the first features are the changed."""

    def __init__(
        self,
        folder,
        data,
        rng,
        *,
        wide=None,
        share=1,
        depth=1,
        bad=False,
        first=0,
        gaps=False,
        absent=0,
    ):
        self.pool, self.rng, self.wide, self.depth = pools(folder)[data], rng, wide, depth
        self.columns = rng.permutation(self.pool.shape[-1])[:P]
        self.pool, self.first, self.absent = self.pool[..., self.columns], first, absent
        self.rows, self.means = list(rng.permutation(self.pool.shape[-2])), self.pool.mean(axis=-2)
        self.stretch, self.lower = (
            np.where(rng.random(P) < share, 2, 1),
            rng.integers(2, size=CHANGED),
        )
        self.are_counts, self.fall = (
            data in ("pickrell", "yeast"),
            np.log2(1.5) if data == "yeast" else 1,
        )
        self.bad = rng.choice(pools(folder)["bad yeast"])[self.columns] if bad else None
        self.limit = self._limit() if gaps else None

    def _limit(self):
        """Of detection, for 26% gaps in all."""
        limits = np.linspace(3.5, 5, 31)
        return limits[
            np.searchsorted([self._chance(v, self.pool[:5]).mean() for v in limits], 0.26)
        ]

    @staticmethod
    def _chance(limit, X):
        return 0.03 + 0.97 / (1 + np.exp((X - limit) / 0.6))

    def _of_classes(self, sizes):
        parts = []
        for pool, n in zip(self.pool[:: 1 - 2 * self.first], sizes, strict=True):
            # Centring a class hides the variance of its mean, which the shift puts back.
            centred = pool - pool.mean(axis=0)
            shift = self.rng.normal(size=len(pool)) @ centred / len(pool)
            parts.append(self.rng.permutation(centred)[:n] + shift)
        return np.vstack(parts) + self.means[0]

    def measure(self, sizes):
        rng, y = self.rng, np.repeat(np.arange(len(sizes)), sizes)
        if self.pool.ndim == 3:
            X = self._of_classes(sizes)
        else:
            X = self.pool[[self.rows.pop() for _ in y]]
        if self.bad is not None:
            X[0] = self.bad
        if self.wide is not None:
            X[y == self.wide] = self.means + (X[y == self.wide] - self.means) * self.stretch
        falls = np.zeros(X.shape)
        falls[:, :CHANGED] = self.fall * ((y[:, None] == 0) == self.lower)
        if self.are_counts:
            return rng.binomial(
                X.astype(int), 2**-falls * np.where(y == 0, self.depth, 1)[:, None]
            ), y
        X = X - falls
        if self.limit is not None:
            X[:, P - self.absent :] += 4 - self.means[P - self.absent :] + self.limit
            X[rng.random(X.shape) < self._chance(rng.normal(self.limit, 0.2, (len(X), 1)), X)] = (
                np.nan
            )
            X[y == 0, P - self.absent :] = np.nan
        return X, y

    def effects(self, codes, scale):
        return scale * self.rng.normal(size=(max(codes) + 1, P))[codes] * self.pool.std(axis=0)


def score(result, among=slice(None)):
    """The false share and the power, averaged over the contrasts."""
    found = np.atleast_2d(result.qvalues) <= 0.05
    false = found[:, CHANGED:].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    return false.mean(), found[:, :CHANGED][:, among].mean()


def _in_hand(lab, sizes, design):
    (X, y), terms = lab.measure(sizes), {}
    turn = np.concatenate([np.arange(n) for n in sizes])
    if design == "batches":
        age = lab.rng.normal(size=len(y))
        X = X + lab.effects(turn % 3, 0.7) + age[:, None] * lab.effects([0], 0.3)
        terms = {"batch": turn % 3, "covariates": {"age": age}}
    elif design == "pairs":
        X, terms = X + lab.effects(turn, 1), {"pair": turn}
    elif design == "depths":
        X = lab.rng.binomial(X, 10 ** -lab.rng.random((len(X), 1)))
    elif design == "stages":
        stage = (turn >= np.array(sizes)[y] // 3).astype(int)
        X, terms = X + lab.effects(stage, 0.85), {"batch": stage}
    steps = COUNTS if lab.are_counts else KEEP
    auto = ts.differential(X, y, preprocessing=steps, **terms)
    pooled = (
        auto
        if auto.variances == "pooled"
        else ts.differential(X, y, preprocessing=steps, variances="pooled", **terms)
    )
    return *score(pooled), *score(auto), auto.variances == "pooled"


WIDE = {"wide": 0}
CELLS = [
    ("first's SD doubled", "chiaretti", (6, 18), WIDE, None),
    ("", "normal", (6, 18), WIDE, None),
    ("", "chiaretti", (4, 4), WIDE, None),
    ("", "chiaretti", (10, 10), WIDE, None),
    ("", "chiaretti", (4, 8, 12), WIDE, None),
    ("and batches, a covariate", "chiaretti", (6, 18), WIDE, "batches"),
    ("and a shifted stage", "chiaretti", (6, 18), WIDE, "stages"),
    ("and pairs", "chiaretti", (8, 8), WIDE, "pairs"),
    ("and matched sets", "chiaretti", (8, 8, 8), WIDE, "pairs"),
    ("and 26% missing", "chiaretti", (6, 18), WIDE | {"gaps": True}, None),
    ("second's SD doubled", "chiaretti", (6, 18), {"wide": 1}, None),
    ("first's, in a fifth of features", "chiaretti", (6, 18), WIDE | {"share": 0.2}, None),
    ("first at 1/4 of the depth", "pickrell", (6, 18), {"depth": 0.25}, None),
    ("first at 1/10", "pickrell", (6, 18), {"depth": 0.1}, None),
    ("", "pickrell", (18, 6), {"depth": 0.1}, None),
    ("", "yeast", (6, 18), {"depth": 0.1}, None),
    ("depths vary tenfold", "pickrell", (10, 10), {}, "depths"),
    ("one bad sample in first", "yeast", (4, 4), {"bad": True}, None),
    ("", "yeast", (6, 18), {"bad": True}, None),
    ("equal variances", "chiaretti", (6, 18), {}, None),
    ("", "pickrell", (6, 18), {}, None),
    ("", "yeast", (4, 4), {}, None),
    ("", "normal", (10, 10), {}, None),
    ("26% missing", "chiaretti", (10, 10), {"gaps": True}, None),
    ("", "chiaretti", (4, 4), {"gaps": True}, None),
    ("real classes, tumour first", "tcga", (6, 18), {"first": 1}, None),
    ("", "singh", (6, 18), {"first": 1}, None),
    ("", "singh", (10, 10), {"first": 1}, None),
    ("real classes, normal first", "tcga", (6, 18), {}, None),
    ("", "singh", (6, 18), {}, None),
]


def unequal_noise(folder):
    for number, (case, data, sizes, options, design) in enumerate(CELLS):
        for runs in (RUNS, 4 * RUNS):
            rngs = (np.random.default_rng((number, runs, r)) for r in range(runs))
            found = np.mean(
                [_in_hand(Lab(folder, data, g, **options), sizes, design) for g in rngs], axis=0
            )
            yield {
                "Case": case if runs == RUNS else f"again, {runs:,} runs",
                "Data": data,
                "Sample sizes": "+".join(map(str, sizes)),
                "Pooled": f"{found[0]:.3f} / {found[1]:.2f}",
                "Auto": f"{found[2]:.3f} / {found[3]:.2f}",
                "Stayed pooled": f"{found[4]:.0%}",
            }
            if found[2] <= (0.11 if data in ("tcga", "singh") else 0.07):
                break


def _study(lab, pilot, **keys):
    """The samples in all, the false share and the power; cut to the samples that there are."""
    procedure = ts.Differential(fold_change=2, preprocessing=KEEP, **keys)
    X, y = lab.measure(pilot)
    intake, samples, _ = take_pilot(as_samples(X, y), procedure.preprocessing)
    stages = advance(procedure, (0, 1), (), samples, intake=intake, advise=False)
    plan = stages[0].plan
    more = np.array(list(plan.additional.values()))
    more = np.minimum(more, more * len(lab.rows) // max(more.sum(), 1))
    later = as_samples(*lab.measure(more)) if more.any() else None
    result = advance(procedure, (0, 1), stages, later, intake=intake, advise=False)[-1].result
    often = np.isnan(X[:, :CHANGED]).mean(axis=0) <= 0.5
    return *plan.total.values(), *score(result, often)


def whole_studies(folder):
    unequal = {"allocation": {0: 1, 1: 3}}
    for number, (case, options, pilot, keys) in enumerate([
        ("small group's SD doubled, 1:3", WIDE, (3, 9), unequal),
        ("large group's SD doubled, 1:3", {"wide": 1}, (3, 9), unequal),
        ("equal variances, 1:3", {}, (3, 9), unequal),
        ("26% missing", {"gaps": True}, (4, 4), {}),
    ]):  # fmt: skip
        labs = (
            Lab(folder, "chiaretti", np.random.default_rng((number, r)), **options)
            for r in range(RUNS)
        )
        found = np.array([_study(lab, pilot, **keys) for lab in labs])
        sizes = "{:.0f}+{:.0f}".format(*np.median(found[:, :2], axis=0))
        row = {"Case": case, "Pilot": "{}+{}".format(*pilot), "Median sample sizes": sizes}
        yield row | {"FDR": found[:, 2].mean(), "Power": found[:, 3].mean()}


def only_in(folder):
    for n in (6, 10):
        shares = []
        for run in range(RUNS):
            lab = Lab(folder, "chiaretti", np.random.default_rng((n, run)), gaps=True, absent=20)
            found = ts.differential(*lab.measure((n, n)), preprocessing=KEEP).only_in
            listed = np.array([j for own in found.values() for j in own])
            false = (listed >= CHANGED) & (listed < P - 20)
            shares.append([(listed >= P - 20).sum() / 20, false.sum() / max(len(listed), 1)])
        listed, false = np.mean(shares, axis=0)
        yield {"Sample sizes": f"{n}+{n}", "Absent features listed": listed, "False share": false}


def half_the_depth(folder):
    for data, fold in (("pickrell", 2), ("yeast", 1.5)):
        sizes = []
        for run in range(30):
            rng = np.random.default_rng(run)
            X = rng.permutation(pools(folder)[data])[:8].astype(int)
            X, y = X[:, X.mean(axis=0) >= 10], [0, 1] * 4
            steps = COUNTS | {"min_count": 0}
            full, thinned = (
                ts.Study(ts.Differential(fold_change=fold, preprocessing=steps)).plan(values, y)
                for values in (X, rng.binomial(X, 0.5))
            )
            sizes.append([full.total[0], full.other_depths[0].total[0], thinned.total[0]])
        sizes = np.array(sizes)
        row = dict(
            zip(
                ("As read", "Forecast at half", "Thinned"),
                np.median(sizes, axis=0).tolist(),
                strict=True,
            )
        )
        yield {
            "Data": data,
            **row,
            "Furthest apart": f"{np.abs(sizes[:, 1] / sizes[:, 2] - 1).max():.0%}",
        }


TABLES = (unequal_noise, whole_studies, only_in, half_the_depth)
