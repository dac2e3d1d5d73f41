"""Rewrite docs/evidence/planning.md: python -m tests.evidence.planning [TABLE]"""

import numpy as np

import twostage as ts
from tests.evidence.changed_features import normalised
from tests.evidence.noise_and_gaps import CHANGED, KEEP, Lab, pools
from tests.evidence.populations import load
from tests.pages import rewrite_tables
from twostage.data.convert.from_arrays import as_samples
from twostage.estimators.summary import summarize
from twostage.procedures.differential.suggested import suggested_discoveries
from twostage.workflow.stages import advance

RUNS, P = 300, 2000
#: The kind of sample, the data set, what its values are, and the column of its pairs.
_CV_SETS = (
    ("cell lines and cultures", "fission", "counts", None),
    ("cell lines and cultures", "gierlinski_yeast", "counts", None),
    ("cell lines and cultures", "ubilength", "intensities", None),
    ("inbred animals", "bottomly_mouse", "counts", None),
    ("inbred animals", "blackmore_cerebellum", "counts", None),
    ("inbred animals", "bushel_liver", 10, None),
    ("human tissue or cells", "himes_airway", "counts", "pair"),
    ("human tissue or cells", "pickrell_lcl", "counts", None),
    ("human tissue or cells", "geuvadis_rsem", "counts", None),
    ("human tissue or cells", "chiaretti_all", 2, None),
    ("human tissue or cells", "tcga_prostate_pairs", 2, "pair"),
    ("body fluids", "chan_gastric", "intensities", None),
    ("body fluids", "thevenot_urine", 10, None),
    ("body fluids", "mtbls92", "intensities", None),
    ("body fluids", "st000369", "intensities", None),
    ("body fluids", "st000496", "intensities", None),
)


def typical_cv(folder):
    for kind, name, values, pair in _CV_SETS:
        data = load(folder, name)
        X, y = data["X"].astype(float), data["y"]
        X, y = X[y != "QC"], y[y != "QC"]
        if values == "counts":
            X = normalised(X)
            X = X[:, X.mean(axis=0) >= 10]
        elif values != "intensities":
            X = values**X
        parts = [X[y == group] for group in np.unique(y)]
        cv = np.nanmedian([np.nanstd(part, 0, ddof=1) / np.nanmean(part, 0) for part in parts])
        within = None
        if pair:
            order = np.lexsort((data[pair], y))
            first, second = np.split(np.log(X[order] + (values == "counts")), 2)
            within = f"{np.median((second - first).std(axis=0, ddof=1)) / 2**0.5:.2f}"
        yield {"Kind of sample": kind, "Data": name, "CV": f"{cv:.2f}", "Within pairs": within}


def _scored(found):
    return found[CHANGED:].sum() / max(found.sum(), 1), found[:CHANGED].mean()


def f_test(folder):
    for number, options in enumerate([{"wide": 0}, {"wide": 0, "gaps": True}]):
        scores = []
        for run in range(RUNS):
            lab = Lab(folder, "chiaretti", np.random.default_rng((number, run)), **options)
            found = ts.differential(*lab.measure((4, 8, 12)), preprocessing=KEEP)
            scores.append(_scored(found.f_qvalues <= 0.05))
        fdr, power = np.mean(scores, axis=0)
        yield {"Missing values": "26%" if number else "none", "FDR": fdr, "Power": power}


def whole_studies(folder):
    for number, (case, keys) in enumerate([
        ("threshold of 1.2", {"fold_change_threshold": 1.2}),
        ("7 available", {"available": {0: 7}}),
    ]):  # fmt: skip
        procedure, rows = ts.Differential(fold_change=2, **keys), []
        for run in range(RUNS):
            lab = Lab(folder, "chiaretti", np.random.default_rng((number, run)))
            stages = advance(procedure, (0, 1), (), as_samples(*lab.measure((3, 3))), advise=False)
            plan = stages[0].plan
            later = as_samples(*lab.measure(np.minimum(list(plan.additional.values()), 44)))
            result = advance(procedure, (0, 1), stages, later, advise=False)[-1].result
            scores = _scored(result.qvalues <= 0.05)
            rows.append([*plan.total.values(), plan.expected_power, *scores])
        rows = np.array(rows)
        for is_met in (True, False):
            if len(part := rows[(rows[:, 2] >= 0.8) == is_met]):
                yield {
                    "Case": case if is_met else f"{case}, target out of reach",
                    "Runs": len(part),
                    "Median sample sizes": "{:.0f}+{:.0f}".format(*np.median(part[:, :2], axis=0)),
                    **dict(zip(("Forecast", "FDR", "Power"), part[:, 2:].mean(0), strict=True)),
                }


def discovery_range(folder):
    leukemia, tumours = load(folder, "chiaretti_all"), load(folder, "gravier_acgh")
    procedure = ts.Differential(min_difference=1, stage_effect=False)
    for number, (case, parts) in enumerate([
        ("strong: B against T cells", [leukemia["X"][leukemia["y"] == g] for g in "BT"]),
        ("weak: good against poor", [tumours["X"][tumours["y"] == g] for g in ("good", "poor")]),
        ("null: B cells split at random", [pools(folder)["chiaretti"]]),
    ]):  # fmt: skip
        rows, y, is_pilot = [], np.tile([0, 1], 20), np.arange(40) < 10
        for run in range(RUNS):
            rng = np.random.default_rng((number, run))
            columns = rng.permutation(parts[0].shape[1])[:P]
            picks = [p[np.ix_(rng.permutation(len(p))[: 40 // len(parts)], columns)] for p in parts]
            X = np.stack(picks, axis=1).reshape(40, P).astype(float)
            pilot = summarize(as_samples(X[is_pilot], y[is_pilot]), (0, 1), procedure.terms())
            ends = suggested_discoveries(procedure.outlook(pilot), [20, 20]).get("discovery_range")
            if ends is not None:
                study = summarize(as_samples(X, y), (0, 1), procedure.terms())
                rows.append(
                    [*ends, (procedure.feature_tests(study).qvalues("pooled", 0.05) <= 0.05).sum()]
                )
        low, high, found = np.array(rows).T
        yield {
            "Problem": case,
            "Runs": len(rows),
            "Median range": f"{np.median(low):.0f} to {np.median(high):.0f}",
            "Median count": int(np.median(found)),
            "Held": ((low <= found) & (found <= high)).mean(),
            "Lower end above 0": (low > 0).mean(),
        }


if __name__ == "__main__":
    rewrite_tables("evidence/planning.md", typical_cv, f_test, whole_studies, discovery_range)
