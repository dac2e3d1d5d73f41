"""What many simulated studies attained."""

import math
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from twostage.data.samples import Label
from twostage.support.phrases import by_group, count
from twostage.support.tables import Table, Tabular


@attrs.frozen
class Run:
    """One simulated study; `refusal` says why it could not be carried through."""

    sizes: tuple[int, ...] = ()
    scores: dict[str, float] = attrs.Factory(dict)
    refusal: str | None = None


@attrs.frozen
class Measure:
    """A mean over the runs, its standard error, and the protocol's target for it, if any."""

    value: float
    standard_error: float
    promised: float | None = None


@attrs.frozen
class SizeDistribution:
    """A group's final sample size over the runs. `low` and `high` are its 5% and 95% quantiles."""

    mean: float
    standard_error: float
    variance: float
    low: int
    median: int
    high: int
    #: The number of runs with each sample size.
    counts: dict[int, int]


@attrs.frozen(kw_only=True)
class Simulation(Tabular):
    """Many runs of a two-stage procedure on one population.

    Attributes
    ----------
    measures : dict of Measure
        By name: "size" (the type I error rate), "power", "coverage", "family-wise error",
        "error of GROUP" and so on.
    sizes : dict of SizeDistribution
        The distribution of each group's final sample size.
    refused : int
        The number of runs that could not be finished, for example because the plan asked for over
        5,000 samples. These runs are left out of the averages.
    """

    procedure: str
    runs: int
    seed: int
    pilot: dict[Label, int]
    measures: dict[str, Measure]
    sizes: dict[Label, SizeDistribution]
    refused: int
    warnings: list[str]

    def summary(self) -> str:
        pilots = by_group(self.pilot)
        return f"{count(self.runs, 'simulated run')} of {self.procedure}, from pilots of {pilots}."

    def table(self) -> Table:
        rows: list[tuple[object, ...]] = [
            (name, m.promised, _rounded(m.value), _rounded(m.standard_error), None)
            for name, m in self.measures.items()
        ]
        rows += [
            (
                f"samples of {g}",
                None,
                round(s.mean, 1),
                round(s.standard_error, 2),
                f"{s.low} to {s.high}",
            )
            for g, s in self.sizes.items()
        ]
        return Table(("measure", "promised", "attained", "standard error", "90% of runs"), rows)


def _rounded(value: float) -> float:
    return round(value, 3) if abs(value) < 1 else value


@attrs.frozen(kw_only=True)
class StudySimulation(Tabular):
    """A `Simulation` for each scenario, such as no effect and the effect that is targeted."""

    population: str
    scenarios: dict[str, Simulation]
    warnings: list[str]

    def summary(self) -> str:
        first = next(iter(self.scenarios.values()))
        return f"{first.summary()} Population: {self.population}."

    def table(self) -> Table:
        tables = {name: simulation.table() for name, simulation in self.scenarios.items()}
        rows = [(name, *row) for name, table in tables.items() for row in table.rows]
        return Table(("scenario", *next(iter(tables.values())).columns), rows)

    def __str__(self) -> str:
        parts = [f"If {name}:\n{simulation.table()}" for name, simulation in self.scenarios.items()]
        if any("size" in simulation.measures for simulation in self.scenarios.values()):
            parts.append('The measure "size" is the type I error rate.')
        return "\n\n".join([self.summary(), *parts, *self._cautions()])


def measure(values: Sequence[float], promised: float | None = None) -> Measure:
    known = np.array([value for value in values if not math.isnan(value)], dtype=float)
    if len(known) < 2:
        return Measure(float(known[0]) if len(known) else math.nan, math.nan, promised)
    return Measure(float(known.mean()), float(known.std(ddof=1)) / math.sqrt(len(known)), promised)


def size_distribution(sizes: Sequence[int]) -> SizeDistribution:
    average = measure(sizes)
    low, median, high = np.quantile(sizes, [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
    variance = average.standard_error**2 * len(sizes)
    counts = dict(sorted(Counter(sizes).items()))
    return SizeDistribution(
        average.value, average.standard_error, variance, low, median, high, counts
    )
