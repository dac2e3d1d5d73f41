"""The tables that Aoshima and Yata (2011, 2015) compute from public data."""

from collections.abc import Iterator, Mapping

import numpy as np

from tests.validation.cells import Block, Cause, Cell, Comparison, Effort, generator, mean_cell
from tests.validation.models import principal_coordinates, public_data
from twostage import Classification, Study, fit_classifier
from twostage.data.convert.from_arrays import as_samples
from twostage.workflow.stages import Stage, advance

#: Correct out of 78 and 18.
CORRECT = {"two-stage": ("74", "18"), "dldr": ("64", "18"), "dqdr": ("67", "18")}
LEUKEMIAS = ("ALL", "MLL", "AML")
#: Per target: the errors and sizes of the geometric rule, and of the distance rule.
SPLITS = {
    (0.15, 0.15, 0.15): ("0.097 0.135 0.071 13 12 10", "0.058 0.113 0.069 14 13 10"),
    (0.1, 0.15, 0.15): ("0.081 0.100 0.071 15 14 10", "0.047 0.095 0.071 15 14 10"),
    (0.1, 0.1, 0.15): ("0.080 0.080 0.088 16 16 10", "0.054 0.055 0.084 17 16 10"),
    (0.1, 0.1, 0.1): ("0.074 0.085 0.084 16 16 10", "0.040 0.088 0.071 17 16 11"),
    (0.05, 0.15, 0.1): ("0.044 0.090 0.064 19 16 12", "0.023 0.080 0.066 20 17 12"),
    (0.05, 0.1, 0.1): ("0.064 0.065 0.071 19 18 12", "0.035 0.080 0.067 20 19 12"),
    (0.1, 0.05, 0.1): ("0.104 0.060 0.086 19 18 12", "0.070 0.050 0.086 20 19 12"),
    (0.1, 0.1, 0.05): ("0.066 0.075 0.060 19 18 12", "0.038 0.070 0.062 20 19 12"),
}
PAPER_SPLITS = 100
BY_CHANCE = {
    ("distance, α = (0.1, 0.05, 0.1)", "ALL"): Cause(
        "Chance, in one cell of 48: with `--section examples --scale 10` ours is 0.043 ± 0.002, "
        "which agrees.",
        -0.03,
        0,
    )
}


def first_rows(y: np.ndarray, sizes: Mapping[str, int]) -> np.ndarray:
    """A mask of the first so many samples of each group."""
    return np.any([(y == g) & (np.cumsum(y == g) <= n) for g, n in sizes.items()], axis=0)


def cell_types() -> Comparison:
    X, y = public_data("chiaretti_all")
    study = Study(
        Classification(
            error_rates=0.05,
            min_squared_distance=800,
            rule="geometric-2011",
            sigma_lower={"B": 700, "T": 550},
        )
    )
    pilot = first_rows(y, dict.fromkeys("BT", study.pilot_size))
    total = study.plan(X[pilot], y[pilot]).total
    used = first_rows(y, total)
    study.finalize(X[used & ~pilot], y[used & ~pilot])
    cells = [Cell("Sizes", "m", "12", study.pilot_size)]
    cells += [Cell("Sizes", f"N of {g}", n, total[g]) for g, n in {"B": "17", "T": "15"}.items()]
    for name, printed in CORRECT.items():
        rule = study if name == "two-stage" else fit_classifier(X[used], y[used], rule=name)
        right = y[~used][rule.predict(X[~used]) == y[~used]]
        for group, value in zip("BT", printed, strict=True):
            cells.append(Cell(name, f"correct in {group}", value, int((right == group).sum())))
    text = (
        "B-cell against T-cell leukemia (Chiaretti et al., 2004), through `Study`, on the first "
        "samples of each group. The other 78 and 18 are the test set."
    )
    return Comparison("Aoshima and Yata (2011), Table 4", text, cells)


def leukemia_subtypes(effort: Effort) -> Comparison:
    X, y = public_data("armstrong_mll")
    X, cells, splits = principal_coordinates(X), [], effort.runs(300)
    pilot = first_rows(y, dict.fromkeys(LEUKEMIAS, 10))
    for targets, both in SPLITS.items():
        for rule, printed in zip(("geometric", "distance"), map(str.split, both), strict=True):
            rates = dict(zip(LEUKEMIAS, targets, strict=True))
            design = Classification(error_rates=rates, min_squared_distance="from-pilot", rule=rule)
            plan, setting = Study(design).plan(X[pilot], y[pilot]), f"{rule}, α = {targets}"
            rng, errors = generator(setting), []
            for _ in range(splits):
                order = rng.permutation(len(y))
                used = first_rows(y[order], plan.total)
                training, test = order[used], order[~used]
                # The paper's training sets need not hold the pilot, which a Study would insist on.
                stages = (Stage(as_samples(X[training], y[training]), plan),)
                result = advance(design, plan.groups, stages, None, advise=False)[0].result
                wrong = result.classify(as_samples(X[test]))[0] != y[test]
                errors.append([wrong[y[test] == group].mean() for group in LEUKEMIAS])
            for g, (group, found) in enumerate(zip(LEUKEMIAS, np.transpose(errors), strict=True)):
                cells.append(Cell(setting, f"N of {group}", printed[3 + g], plan.total[group]))
                cell = mean_cell(setting, f"error of {group}", printed[g], found, PAPER_SPLITS)
                cells.append(cell.because(BY_CHANCE.get((setting, group))))
    text = (
        "Three leukemias (Armstrong et al., 2002). The first 10 samples of each give the bounds "
        f"on the distances and the sizes. Errors are means over {splits:,} random splits into "
        "training sets of those sizes and test sets; the paper made 100."
    )
    return Comparison("Aoshima and Yata (2015), Table 3", text, cells)


def blocks(effort: Effort) -> Iterator[Block]:
    yield cell_types()
    yield leukemia_subtypes(effort)
