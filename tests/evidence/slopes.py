"""Rewrite docs/evidence/exposure.md: python -m tests.evidence.slopes [TABLE]"""

import numpy as np

import twostage as ts
from tests.evidence import slope_cases
from tests.evidence.limma_cases import ours
from tests.evidence.noise_and_gaps import pools
from tests.evidence.populations import load
from tests.pages import rewrite_tables
from twostage.data.convert.from_arrays import as_samples
from twostage.data.design import design_of, with_response
from twostage.data.exposure import Exposure
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.terms import Terms
from twostage.inference.exposure_checks import extreme_value_warnings
from twostage.support.phrases import EVERYONE
from twostage.workflow.stages import advance

RUNS, P, CHANGED, PILOT = 300, 2000, 100, 12
#: By name: the key of `pools`, the preprocessing, and the fold change per standard deviation.
SOURCES = {
    "leukemia arrays": ("chiaretti", {}, 1.3),
    "cell line counts": ("pickrell", {"values": "counts"}, 1.5),
}


def drawn(folder, source, rng):
    """Real samples in random order, with some of their features."""
    pool = pools(folder)[SOURCES[source][0]]
    return rng.permutation(pool[:, rng.permutation(pool.shape[1])[:P]])


def with_slopes(X, x, slope, rng, are_counts):
    """The first features rise and fall in turn. Counts are thinned, and so only lose reads."""
    X, shifts = X.copy(), np.outer(x, slope * np.resize([1, -1], CHANGED))
    if are_counts:
        kept = np.exp2(shifts - shifts.max(axis=0))
        X[:, :CHANGED] = rng.binomial(X[:, :CHANGED].astype(int), kept)
    else:
        X[:, :CHANGED] += shifts
    return X


def study(folder, source, seed, pilot=PILOT, **keys):
    """One study by the code that `Study` runs: size, power, false share, and whether it was cut."""
    rng, (_, steps, fold) = np.random.default_rng(seed), SOURCES[source]
    X = drawn(folder, source, rng)
    x = rng.standard_normal(len(X))
    X = with_slopes(X, x, np.log2(fold), rng, bool(steps))
    procedure = ts.Differential(fold_change=fold, exposure="x", preprocessing=steps, **keys)

    def rows(start, stop):
        return with_response(as_samples(X[start:stop], x[start:stop]))

    intake, samples, _ = take_pilot(rows(0, pilot), procedure.preprocessing)
    stages = advance(procedure, (EVERYONE,), (), samples, intake=intake, advise=False)
    n, later = stages[0].plan.total[EVERYONE], None
    if n > pilot:
        later = intake.prepare(rows(pilot, n), procedure.preprocessing, None)[0]
    result = advance(procedure, (EVERYONE,), stages, later, intake=intake, advise=False)[-1].result
    found, tested = result.qvalues <= 0.05, ~np.isnan(result.qvalues)
    power = found[:CHANGED].sum() / tested[:CHANGED].sum()
    return n, power, found[CHANGED:].sum() / max(found.sum(), 1), n > len(X)


def power(folder):
    for number, source in enumerate(SOURCES):
        for spread, keys in (("known", {"exposure_sd": 1}), ("the pilot's", {})):
            runs = [study(folder, source, (number, run), **keys) for run in range(RUNS)]
            sizes, powers, false, cut = np.array(runs, float).T
            yield {
                "data": source,
                "standard deviation": spread,
                "samples": "{:.0f} ({:.0f} to {:.0f})".format(*np.percentile(sizes, [50, 10, 90])),
                "power": powers.mean(),
                "FDR": false.mean(),
                "cut short": cut.mean(),
            }


def is_warned_of(x):
    samples = with_response(as_samples(np.zeros((len(x), 1)), x))
    design = design_of(samples, (EVERYONE,), Terms(exposure=Exposure("x")))
    return any(extreme_value_warnings(samples, design))


def null_study(folder, source, n, seed):
    rng = np.random.default_rng(seed)
    X, x = drawn(folder, source, rng)[:n], rng.lognormal(size=n)
    keys = {"exposure": x, "preprocessing": SOURCES[source][1]}
    plain, ranked = (ts.differential(X, **keys, exposure_transform=t) for t in (None, "rank"))
    found, warned = bool(plain.selected), is_warned_of(x)
    return found, warned, found and not warned, bool(ranked.selected)


def skewed(folder):
    for number, source in enumerate(SOURCES):
        for n in (12, 30, 60):
            runs = [null_study(folder, source, n, (number, n, run)) for run in range(RUNS)]
            titles = ("discovery", "warning", "discovery and no warning", "discovery on ranks")
            yield {"data": source, "samples": n} | dict(zip(titles, np.mean(runs, 0), strict=True))


def normal(folder):
    rng = np.random.default_rng(0)
    for n in (6, 12, 30, 45, 60, 100):
        warned = [is_warned_of(rng.standard_normal(n)) for _ in range(4000)]
        yield {"samples": n, "warning": np.mean(warned)}


def limma(folder):
    data = load(folder, "salas_methylation_age")
    real = {"exposure": data["age"], "trend": True, "covariates": {"sex": data["sex"]}}
    cases = {name: slope_cases.case(name) for name in slope_cases.NAMES}
    for name, (X, keys) in (cases | {"methylation": (data["X"].astype(float), real)}).items():
        own = ours(ts.differential(X, variances="pooled", **keys))
        theirs = slope_cases.limma(X, **keys)
        found, by_limma = own[2] <= 0.05, theirs[2] <= 0.05
        yield {
            "case": name,
            "largest difference": f"{np.nanmax(np.abs(own - theirs)):.0e}",
            "found": int(found.sum()),
            "found by limma": int(by_limma.sum()),
            "found by both": int((found & by_limma).sum()),
        }


if __name__ == "__main__":
    rewrite_tables("evidence/exposure.md", limma, power, skewed, normal)
