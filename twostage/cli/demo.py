"""twostage demo"""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import Any

import click

from twostage.cli import common
from twostage.errors import StoreError

_PROTOCOL = """\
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
_GENES, _CHANGED_GENES, _PILOT, _PILOT_OF_COUNTS = 2000, 150, 12, 3


class _Laboratory:
    """Generates log expression with one shared factor, as real data have; or read counts."""

    def __init__(self, folder: Path, counts: bool) -> None:
        import numpy as np

        self._folder, self._rng, self._counts = folder, np.random.default_rng(0), counts
        self._levels = self._rng.normal(7, 2, size=_GENES)
        self._factor = self._rng.normal(0, 0.15, size=_GENES)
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


@click.command("demo", epilog=common.examples("demo --counts", "demo my-demo"))
@click.argument("folder", required=False, type=click.Path(path_type=Path, file_okay=False))
@click.option("--counts", is_flag=True, help="Find changed genes in read counts.")
@common.json_option
@click.pass_context
def command(ctx: click.Context, folder: Path | None, counts: bool, as_json: bool) -> None:
    """Run a whole study on generated data, by default a classifier's.

    Its files go to FOLDER, by default a new folder called twostage-demo.
    """
    from twostage.study import Study

    if folder is None:
        names = (f"twostage-demo-{n}" if n > 1 else "twostage-demo" for n in count(1))
        folder = next(path for path in map(Path, names) if not path.exists())
    if folder.exists() and any(folder.iterdir()):
        raise StoreError(f"{folder} is not empty. Give the demo a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if as_json:
        with redirect_stdout(io.StringIO()):
            _run_study(ctx, folder, counts)
        study = Study.load(folder / "study")
        common.print_json(
            {"folder": str(folder), "plan": study.current_plan, "result": study.result}
        )
    else:
        _run_study(ctx, folder, counts)


def _run_study(ctx: click.Context, folder: Path, counts: bool) -> None:
    from twostage.study import Study

    def run(step: str, *arguments: Any) -> None:
        words = list(map(str, arguments))
        click.secho(f"\n{step}\n$ {common.command_line(*words)}", bold=True)
        root = ctx.find_root().command
        root.invoke(root.make_context("twostage", words))

    study, sheet, protocol = folder / "study", folder / "sheet.csv", folder / "protocol.toml"
    protocol.write_text(_FOR_COUNTS if counts else _PROTOCOL, encoding="utf-8")
    laboratory, size = _Laboratory(folder, counts), _PILOT_OF_COUNTS if counts else _PILOT
    aim = f"tell tumours from normal tissue by {_GENES:,} genes, misclassifying at most 10% of each"
    if counts:
        aim = f"of {_GENES:,} genes, find the {_CHANGED_GENES} that change twofold in tumours"
    common.say(f"A study on generated data: {aim}.")
    pilot = laboratory.measure("pilot.csv", {"normal": size, "tumour": size})
    run("1. Plan from a pilot.", "plan", study, pilot, "--protocol", protocol, "--labels", sheet)
    plan: Any = Study.load(study).current_plan
    more = laboratory.measure("follow-up.csv", plan.additional)
    run("2. Finalize with the follow-up.", "finalize", study, more, "--labels", sheet)
    if not counts:
        new = laboratory.measure("new.csv", {"normal": 2, "tumour": 2})
        step = "3. Classify two new normal samples and two new tumours."
        run(step, "predict", study, new, "--sets")
    run(f"{3 if counts else 4}. Write the report.", "report", study)
    click.echo(f"\nAll the files are in {folder}. Open {study / 'report.html'} in a browser.")
