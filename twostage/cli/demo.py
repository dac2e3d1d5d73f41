"""twostage demo"""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import click

from twostage.cli import common
from twostage.errors import StoreError

_CALIBRATED = """\
procedure = "classify"
rule = "spike-adjusted"
sizing = "calibrated"
error_rates = 0.10
dropout = 0.1
"""
_FOR_COUNTS = """\
procedure = "differential"
fold_change = 2
groups = ["normal", "tumour"]

[preprocessing]
values = "counts"
"""
_PUBLISHED = """\
procedure = "classify"
rule = "geometric"
sizing = "published"
error_rates = 0.10
min_squared_distance = 30
"""
_GENES, _CHANGED_GENES = 2000, 150
_TO_CLASSIFY = (
    f"Its aim is to tell tumours from normal tissue by the expression of {_GENES:,} genes, and to "
    "misclassify at most 10% of each group."
)


class _Demo(NamedTuple):
    protocol: str
    aim: str
    pilot_size: int = 12
    counts: bool = False
    #: The standard deviation of the genes' loadings on one shared factor, as real data have.
    shared_factor: float = 0.15


_DEFAULT = _Demo(_CALIBRATED, _TO_CLASSIFY)
_OF_COUNTS = _Demo(
    _FOR_COUNTS,
    f"Its aim is to find, from the read counts of {_GENES:,} genes, the {_CHANGED_GENES} that are "
    "differentially expressed (twofold) in tumours.",
    pilot_size=3,
    counts=True,
)
# The papers assume that no factor dominates the variance.
_OF_THE_PAPERS = _Demo(
    _PUBLISHED,
    f"{_TO_CLASSIFY} It follows the two-stage procedure of Aoshima and Yata (2015), with their "
    "geometric misclassification-rate-adjusted classifier (MRAC).",
    shared_factor=0,
)


class _Laboratory:
    """Generates log expression values or read counts."""

    def __init__(self, folder: Path, demo: _Demo) -> None:
        import numpy as np

        self._folder, self._rng, self._counts = folder, np.random.default_rng(0), demo.counts
        self._levels = self._rng.normal(7, 2, size=_GENES)
        self._factor = self._rng.normal(0, demo.shared_factor, size=_GENES)
        self._is_changed = np.arange(_GENES) < _CHANGED_GENES
        self.sheet: dict[str, str] = {}

    def _sample(self, is_tumour: bool) -> Any:
        noise = self._rng.normal(size=_GENES) + self._rng.normal() * self._factor
        if not self._counts:
            return (self._levels + noise + 0.8 * self._is_changed * is_tumour).round(3)
        change = self._is_changed * is_tumour * (2 * (self._factor > 0) - 1)
        depth = self._rng.uniform(0.7, 1.4)
        return self._rng.poisson(depth * 2 ** (self._levels + 0.4 * noise + change))

    def measure(self, name: str, sizes: Mapping[str, int]) -> str:
        """Write a file with genes in rows, and bring the sample sheet up to date."""
        from twostage.support.tables import Table

        columns = {}
        for group in (group for group, n in sizes.items() for _ in range(n)):
            sample = f"S{len(self.sheet) + 1:03d}"
            columns[sample], self.sheet[sample] = self._sample(group == "tumour"), group
        genes = (f"gene{number:04d}" for number in range(1, _GENES + 1))
        Table(("gene", *columns), zip(genes, *columns.values(), strict=True)).to_csv(
            self._folder / name
        )
        Table(("sample", "group"), self.sheet.items()).to_csv(self._folder / "sheet.csv")
        return str(self._folder / name)


@click.command(
    "demo", cls=common.Command, epilog=common.examples("demo --published", "demo --counts my-demo")
)
@click.argument("folder", required=False, type=click.Path(path_type=Path, file_okay=False))
@click.option(
    "--published",
    is_flag=True,
    help="Run the procedure of Aoshima and Yata: published sample sizes, and the geometric MRAC.",
)
@click.option(
    "--counts", is_flag=True, help="Run an RNA-seq study: differential expression in read counts."
)
@common.json_option
@click.pass_context
def command(
    ctx: click.Context, folder: Path | None, published: bool, counts: bool, as_json: bool
) -> None:
    """Run a whole study on generated data.

    By default the study builds a classifier, with calibrated sizing. The data, the protocol and
    the study are written to FOLDER, by default a new folder called twostage-demo.
    """
    from twostage.study import Study

    if published and counts:
        raise click.UsageError("--published and --counts are different demos. Give one of them.")
    demo = _OF_THE_PAPERS if published else _OF_COUNTS if counts else _DEFAULT
    if folder is None:
        names = (f"twostage-demo-{n}" if n > 1 else "twostage-demo" for n in count(1))
        folder = next(path for path in map(Path, names) if not path.exists())
    if folder.exists() and any(folder.iterdir()):
        raise StoreError(f"{folder} is not empty. Give the demo a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if as_json:
        with redirect_stdout(io.StringIO()):
            _run_study(ctx, folder, demo)
        study = Study.load(folder / "study")
        common.print_json(
            {"folder": str(folder), "plan": study.current_plan, "result": study.result}
        )
    else:
        _run_study(ctx, folder, demo)


def _run_study(ctx: click.Context, folder: Path, demo: _Demo) -> None:
    from twostage.study import Study

    def run(step: str, *arguments: Any) -> None:
        words = list(map(str, arguments))
        click.secho(f"\n{step}\n$ {common.command_line(*words)}", bold=True)
        root = ctx.find_root().command
        root.invoke(root.make_context("twostage", words))

    study, sheet, protocol = folder / "study", folder / "sheet.csv", folder / "protocol.toml"
    protocol.write_text(demo.protocol, encoding="utf-8")
    laboratory, size = _Laboratory(folder, demo), demo.pilot_size
    common.say(f"This is a study on generated data. {demo.aim}")
    pilot = laboratory.measure("pilot.csv", {"normal": size, "tumour": size})
    step = "1. Compute the sample size from a pilot."
    run(step, "plan", study, pilot, "--protocol", protocol, "--labels", sheet)
    plan: Any = Study.load(study).current_plan
    more = laboratory.measure("follow-up.csv", plan.additional)
    step = "2. Add the follow-up samples that the plan asks for, and conclude."
    run(step, "finalize", study, more, "--labels", sheet)
    if not demo.counts:
        new = laboratory.measure("new.csv", {"normal": 2, "tumour": 2})
        step = "3. Classify two new normal samples and two new tumours."
        run(step, "predict", study, new, "--sets")
    run(f"{3 if demo.counts else 4}. Write the report.", "report", study)
    click.echo(f"\nAll the files are in {folder}. Open {study / 'report.html'} in a browser.")
