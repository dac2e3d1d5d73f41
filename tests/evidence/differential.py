"""Rewrite docs/evidence/differential.md: python -m tests.evidence.differential [TABLE]"""

import numpy as np

import twostage as ts
from tests.evidence import differential_peers, noise_and_gaps
from tests.evidence.changed_features import COUNTS, Draw, held_out_sources, sources
from tests.evidence.populations import load
from tests.pages import rewrite_tables
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.workflow.stages import advance

RUNS = 300
PILOTS = (3, 6, 12)


def study(source, pilot, seed, changed=True, shifted=False, **keys):
    """One study by the code that `Study` runs, less its advice: size, power, false share, cut."""
    draw = Draw(source, np.random.default_rng(seed), changed, shifted)
    procedure = ts.Differential(
        fold_change=source.fold_change,
        preprocessing=source.preprocessing,
        pair="pair" if source.paired else None,
        **keys,
    )
    intake, samples, _ = take_pilot(as_samples(*draw.stage(pilot)), procedure.preprocessing)
    stages, is_cut = (), False
    while True:
        stages = advance(
            procedure, ("a", "b"), stages, samples, last=is_cut, intake=intake, advise=False
        )
        if stages[-1].result is not None:
            break
        plan, samples = stages[-1].plan, None
        is_cut = plan.total["a"] > source.supply
        if plan.additional["a"] and draw.taken < source.supply:
            given = as_samples(*draw.stage(plan.additional["a"]))
            samples = intake.prepare(given, procedure.preprocessing, None)[0]
    size = (plan.most_total or plan.total)["a"] if is_cut else draw.taken
    return size, *draw.score(stages[-1].result.qvalues), is_cut


def cells(sets, measure, pilots=PILOTS):
    """A row for each set and pilot. One that misses is run again, with four times the runs."""
    for number, (name, source) in enumerate(sets.items()):
        for pilot in pilots:
            for runs in (RUNS, 4 * RUNS):

                def studies(key=(number, pilot, runs), source=source, **keys):
                    outcomes = [study(source, key[1], (*key, r), **keys) for r in range(key[2])]
                    return np.array(outcomes, float).T

                row, is_met = measure(studies)
                head = {"Data": name, "Pilot": pilot, "Runs": runs}
                yield head | row | {"Target": "met" if is_met else "**missed**"}
                if is_met:
                    break


def spread(sizes):
    return "{:.0f} ({:.0f} to {:.0f})".format(*np.percentile(sizes, [50, 10, 90]))


def attained(studies, **keys):
    sizes, power, false, cut = studies(**keys)
    row = {
        "Per group": spread(sizes),
        "Cut": cut.mean(),
        "Power": power.mean(),
        "FDR": false.mean(),
    }
    return row, 0.78 <= power.mean() <= 0.88 and false.mean() <= 0.06


def power(folder):
    return cells(sources(folder), attained)


def held_out(folder):
    return cells(held_out_sources(folder), attained)


def shifted(folder):
    return cells(sources(folder), lambda studies: attained(studies, shifted=True))


def nothing_changed(folder):
    def measure(studies):
        plain, moved = (studies(changed=False, shifted=s)[2].mean() for s in (False, True))
        return {"Found anything": plain, "With a shift": moved}, max(plain, moved) <= 0.07

    return cells(sources(folder), measure)


def assurance(folder):
    def measure(studies):
        sizes, power, false, cut = studies(assurance=0.8)
        reached = (power >= 0.8).mean()
        row = {"Per group": spread(sizes), "Cut": cut.mean(), "Reached 0.80": reached}
        return row | {"Power": power.mean(), "FDR": false.mean()}, reached >= 0.75

    return cells(sources(folder), measure)


def three_stages(folder):
    def measure(studies):
        two = studies(shifted=True)[0]
        three, power, false, _ = studies(shifted=True, stages=3)
        narrower = 1 - three.std() / two.std()
        row = {"Two stages": spread(two), "Three": spread(three), "SD less by": narrower}
        row |= {"Power": power.mean(), "FDR": false.mean()}
        return row, narrower >= 1 / 3 and false.mean() <= 0.06

    return cells(sources(folder), measure, pilots=(3,))


def airway(folder):
    data = load(folder, "himes_airway")
    for pair in (None, "pair"):
        study = ts.Study(ts.Differential(fold_change=2, pair=pair, preprocessing=COUNTS))
        plan = study.plan(data["X"], data["y"], annotations={"pair": data["pair"]})
        yield {"Design": "paired" if pair else "unpaired", "Per group": max(plan.total.values())}


TABLES = (
    *(power, held_out, shifted, nothing_changed, assurance, three_stages, airway),
    *(differential_peers.limma, differential_peers.voom, differential_peers.from_cv),
    differential_peers.quality_weights,
    *noise_and_gaps.TABLES,
)

if __name__ == "__main__":
    rewrite_tables("evidence/differential.md", *TABLES)
