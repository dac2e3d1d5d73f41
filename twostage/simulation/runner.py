"""Running a whole study many times, on one core, several, or a Dask cluster."""

from collections.abc import Iterable, Mapping
from functools import cache, partial
from itertools import chain
from typing import Any

import attrs
import numpy as np
from threadpoolctl import ThreadpoolController

from twostage.data.samples import Label
from twostage.errors import DataError, ProtocolError, TwoStageError
from twostage.procedures.base.groups import choose_groups
from twostage.procedures.base.keys import for_groups
from twostage.procedures.base.procedure import Procedure
from twostage.procedures.base.trial import Truth
from twostage.simulation.changed_features import Preprocessed
from twostage.simulation.conditions import Conditions, Laboratory
from twostage.simulation.measures import Run, Simulation, measure, size_distribution
from twostage.simulation.population import Population, Response, Slopes
from twostage.support.checks import check_integer
from twostage.support.progress import track
from twostage.workflow.stages import advance

#: A simulated study larger than this is counted as refused.
MOST_SIMULATED_SAMPLES = 5000
_RUNS_PER_TASK = 25


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@attrs.frozen(eq=False)
class _Experiment:
    procedure: Procedure
    population: Population
    pilot: dict[Label, int]
    seed: int
    new_samples: int
    conditions: Conditions

    def run_all(self, numbers: range) -> list[Run]:
        # Once a block this large has been freed, glibc keeps smaller ones for reuse. Otherwise a
        # fresh worker pays for page faults in every run.
        np.empty(1 << 21)
        # One thread everywhere, so that not even rounding depends on the number of workers.
        with _thread_pools().limit(limits=1, user_api="blas"):
            return [self._attempt(number) for number in numbers]

    def _attempt(self, number: int) -> Run:
        rng = np.random.Generator(np.random.SFC64([self.seed, number]))
        try:
            return self._run(rng)
        except TwoStageError as error:
            return Run(refusal=str(error))

    def _run(self, rng: np.random.Generator) -> Run:
        procedure, population, groups = self.procedure, self.population, tuple(self.pilot)
        laboratory = Laboratory(population, self.conditions, procedure.terms(), rng)
        intake = population.intake if isinstance(population, Preprocessed) else None
        step = partial(advance, procedure, groups, intake=intake, advise=False)
        stages = step((), laboratory.stage(self.pilot))
        while (result := stages[-1].result) is None and (plan := stages[-1].plan) is not None:
            if sum(plan.total.values()) > MOST_SIMULATED_SAMPLES:
                return Run(refusal=f"The plan asked for over {MOST_SIMULATED_SAMPLES:,} samples.")
            more = {g: n - plan.pilot[g] for g, n in plan.total.items() if n > plan.pilot[g]}
            samples = laboratory.stage(more) if more else None
            stages = step(stages, samples)
        assert result is not None
        truth = Truth(
            {g: population.groups[g].mean for g in self.pilot},
            {g: population.groups[g].trace for g in self.pilot},
            population.squared_covariance(),
            lambda group: laboratory.new_samples({group: self.new_samples}),
            population.response.slopes if isinstance(population.response, Slopes) else None,
        )
        scores = procedure.trial(groups).score(stages[0].plan, result, truth)
        if procedure.stages > 2:
            scores["stages"] = len(stages)
        return Run(tuple(result.sizes.values()), scores)


def simulate(
    procedure: Procedure,
    population: Population,
    *,
    pilot: int | Mapping[Label, int] | None = None,
    runs: int = 1000,
    seed: int = 0,
    workers: int = 1,
    client: Any = None,
    new_samples: int = 50,
    conditions: Conditions | None = None,
) -> Simulation:
    """Simulate a whole study many times, with the same code that `Study` runs.

    The population stands for the data after any preprocessing, and no sample drops out.

    Parameters
    ----------
    procedure : Procedure
    population : Population
    pilot : int or dict, optional
        The pilot's sample size per group. The default is the one that `sigma_lower` implies.
    runs, seed : int
        The number of simulated studies, and the random seed. The result does not depend on
        `workers` or `client`.
    workers : int
        The number of processes to run on this machine.
    client : dask.distributed.Client, optional
        Run on this cluster instead.
    new_samples : int
        The number of test samples, per run and group, on which a classifier's error is measured.
    conditions : Conditions, optional
        Effects of stages, batches, pairs and covariates to add. By default there are none.

    Returns
    -------
    Simulation
        The power and error rates that the runs attained, their targets, and the sample sizes.

    Examples
    --------
    >>> from twostage import MeanTest
    >>> from twostage.simulation import Group, identity
    >>> population = Population({"a": Group(identity(200)), "b": Group(identity(200), mean=0.4)})
    >>> outcome = simulate(MeanTest(min_squared_distance=8), population, pilot=10, runs=50)
    >>> outcome.measures["power"].value
    1.0
    """
    if not isinstance(procedure, Procedure):
        raise ProtocolError("simulate takes a procedure. For a Study, use simulate_study.")
    check_integer("runs", runs, 1)
    population, groups = _fit_to(procedure, population)
    sizes = _pilot_sizes(procedure, pilot, groups)
    promises = procedure.trial(groups).promises
    if procedure.rotation_invariant:
        population = population.rotated()
    experiment = _Experiment(
        procedure,
        population,
        sizes,
        check_integer("seed", seed, 0),
        check_integer("new_samples", new_samples, 1),
        conditions or Conditions(),
    )
    outcomes = _run_everywhere(experiment, runs, check_integer("workers", workers, 1), client)
    done = [run for run in outcomes if run.refusal is None]
    refusals = [run.refusal for run in outcomes if run.refusal is not None]
    if not done:
        raise DataError(f"Every simulated run was refused. The first reason: {refusals[0]}")
    left_out = f"{len(refusals):,} of {runs:,} runs were refused and left out. The first reason: "
    return Simulation(
        procedure=procedure.name,
        runs=runs,
        seed=seed,
        pilot=sizes,
        measures={
            name: measure([run.scores[name] for run in done], promises.get(name))
            for name in done[0].scores
        },
        sizes={g: size_distribution([run.sizes[i] for run in done]) for i, g in enumerate(groups)},
        refused=len(refusals),
        warnings=[left_out + refusal for refusal in refusals[:1]],
    )


def _fit_to(procedure: Procedure, population: Population) -> tuple[Population, tuple[Label, ...]]:
    labels = list(population.groups)
    groups = choose_groups(procedure, labels)
    if procedure.has_response:
        kind = Slopes if procedure.terms().exposure else Response
        if not isinstance(population.response, kind) or len(labels) != 1:
            raise ProtocolError(
                f"{procedure.name} needs a population of one group and a response "
                f"({kind.__name__})."
            )
        population = attrs.evolve(population, groups={groups[0]: population.groups[labels[0]]})
    return population, groups


def _pilot_sizes(
    procedure: Procedure, pilot: int | Mapping[Label, int] | None, groups: tuple[Label, ...]
) -> dict[Label, int]:
    pilot = procedure.pilot_size() if pilot is None else pilot
    if pilot is None:
        raise ProtocolError(
            "Give a pilot size (--pilot-size; pilot= in Python), or sigma_lower in the protocol."
        )
    sizes = zip(groups, for_groups("pilot", pilot, groups).tolist(), strict=True)
    return {group: check_integer("pilot", n, procedure.least_group_size) for group, n in sizes}


def _run_everywhere(experiment: _Experiment, runs: int, workers: int, client: Any) -> list[Run]:
    tasks = [
        range(runs)[start : start + _RUNS_PER_TASK] for start in range(0, runs, _RUNS_PER_TASK)
    ]
    # The first task fills the population's caches, which the workers then inherit.
    first, rest = experiment.run_all(tasks[0][:1]), [tasks[0][1:], *tasks[1:]]
    results: Iterable[list[Run]]
    if client is not None:
        # A task's result, unlike scattered data, is made again if its worker dies.
        shared = client.submit(_unchanged, experiment, pure=False)
        futures = [client.submit(_Experiment.run_all, shared, task, pure=False) for task in rest]
        results = (future.result() for future in futures)
    elif workers > 1:
        from joblib import Parallel, delayed

        parallel = Parallel(workers, return_as="generator")
        results = parallel(delayed(experiment.run_all)(task) for task in rest)
    else:
        results = map(experiment.run_all, rest)
    return [*first, *chain.from_iterable(track(results, length=len(rest), label="Simulating"))]


def _unchanged(value: Any) -> Any:
    return value
