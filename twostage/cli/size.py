"""twostage size"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from twostage.cli import cells, common
from twostage.cli.reading import flags, read_data, read_for, reading_options

_KEYS: tuple[str, ...] = ("fold_change", "fdr", "power", "changed_share", "dropout")
_KEYS += ("exposure", "per", "exposure_sd", "exposure_transform", "fold_change_threshold")
#: These are no keys of a protocol.
_OF_CV = ("n_features", "ratio", "available", "paired")


def _typed(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"


@click.command(
    "size",
    cls=common.Command,
    epilog=common.examples(
        "size --fold-change 2 --cv 0.4",
        "size --cv 0.4 --samples 6",
        "size --fold-change 2 --cv 0.4 --available 12 --report grant.html",
        "size --error-rate 0.1 --expected-error 0.03",
        "size --fold-change 1.5 --like old-counts.csv --labels old-sheet.csv",
        "size --protocol protocol.toml --like old.csv --labels old-sheet.csv --samples 20",
    ),
)
@click.option("--fold-change", type=float, help="The smallest fold change to detect, up or down.")
@click.option(
    "--cv",
    type=float,
    help="The median coefficient of variation of the features: SD / mean within a group, before "
    "taking logarithms.",
)
@click.option(
    "--depth",
    type=float,
    help="The read count of the median feature in one sample. With it, --cv is the biological "
    "coefficient of variation.",
)
@click.option(
    "--like",
    multiple=True,
    type=click.Path(),
    metavar="DATA",
    help="Earlier or public data that stand in for the pilot.",
)
@click.option(
    "--protocol",
    type=click.Path(path_type=Path),
    help="Compute the sample size for this protocol file, from the data of --like.",
)
@click.option("--samples", type=int, metavar="N", help="Say what N samples per group can detect.")
@click.option("--fdr", type=float, help="The false discovery rate; by default 0.05.")
@click.option(
    "--power",
    type=float,
    help="The share of the changed features to detect, or the chance of confirming --error-rate; "
    "by default 0.8.",
)
@click.option(
    "--changed-share",
    type=float,
    help="The share of the features assumed to change; by default 0.05.",
)
@click.option(
    "--features",
    "n_features",
    type=int,
    help="With --cv, the number of features to be tested; by default 10,000.",
)
@click.option(
    "--error-rate",
    multiple=True,
    metavar="[GROUP=]RATE",
    callback=common.number_or_by_group,
    help="A classifier's target error rate, to be confirmed by a validation on new samples.",
)
@click.option(
    "--expected-error",
    multiple=True,
    metavar="[GROUP=]RATE",
    callback=common.number_or_by_group,
    help="The error rate that you expect the classifier to have.",
)
@click.option("--exposure", metavar="COLUMN", help="With --like: plan for a slope on this number.")
@click.option("--per", type=float, help="The fold change is per this many units of the exposure.")
@click.option(
    "--exposure-sd",
    type=float,
    help="The exposure's standard deviation in your study; by default that of the earlier data.",
)
@click.option(
    "--exposure-transform",
    type=click.Choice(["log2", "rank"]),
    help="For a skewed exposure: a slope per doubling, or per interquartile range.",
)
@click.option(
    "--fold-change-threshold", type=float, help="Plan to test for a change beyond this fold change."
)
@click.option("--ratio", type=float, help="With --cv, the number of controls per case.")
@click.option(
    "--available",
    type=int,
    metavar="N",
    help="With --cv, the most cases (or pairs) that can be had. The controls grow instead.",
)
@click.option(
    "--paired",
    is_flag=True,
    default=None,
    help="The samples come in pairs, and --cv is the variation within pairs.",
)
@click.option("--dropout", type=float, help="The share of samples expected to fail.")
@common.report_option
@click.option("--details", is_flag=True, help="Also print the methods paragraph for a grant.")
@common.kind_options
@common.json_option
@reading_options
def command(
    cv: float | None,
    depth: float | None,
    like: tuple[str, ...],
    protocol: Path | None,
    samples: int | None,
    report: Path | None,
    details: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Compute a first sample size, before there is a pilot."""
    from twostage.workflow.size import size

    keys = {key: value for key in _KEYS + _OF_CV if (value := reading.pop(key)) is not None}
    steps = {key: value for key in ("values", "floor") if (value := reading.pop(key)) is not None}
    if steps and (protocol or not like):
        raise click.UsageError("--values and --floor go with --like. A protocol has them as keys.")
    rates = {key: reading.pop(key) for key in ("error_rate", "expected_error")}
    if not like and (idle := flags({key: reading[key] for key in cells.OPTIONS})):
        raise click.UsageError(f"{idle[0]} goes with --like.")
    procedure = data = None
    if protocol is not None:
        from twostage.store.protocol_file import read_protocol

        procedure = read_protocol(protocol)[0]
        if "exposure" in keys:
            raise click.UsageError("With --protocol, set exposure in the protocol.")
    each_type = cells.is_for_each_type(reading)
    if each_type and (report or details):
        raise click.UsageError(
            f"{'--report' if report else '--details'} describes one study, and a study concerns "
            "one cell type. Choose it with --cell-type NAME."
        )
    if like:
        data = (
            read_for(procedure, like, reading, each_type=each_type)
            if procedure
            else read_data(
                like, reading, keys.get("exposure"), values=steps.get("values"), each_type=each_type
            )
        )
    declared: dict[str, Any] = {"preprocessing": steps} if steps else {}
    sized = partial(
        size, procedure, cv=cv, depth=depth, samples=samples, **rates, **keys, **declared
    )
    init_command = partial(_init_command, keys=keys, rates=rates, protocol=protocol, like=like)
    if data is not None and each_type:
        cells.size_each_type(
            data,
            lambda each: sized(like=each),
            lambda name, found: init_command(found, reading=reading | steps | {"cell_type": name}),
            has_samples=samples is not None,
            as_json=as_json,
        )
        return
    with common.telling_what_was_read(data, as_json=True):
        estimate = sized(like=data)

    following = init_command(estimate, reading=reading | steps)
    if estimate.grave_warnings:
        following = "resolve the warnings, and run size again"
    if as_json:
        common.print_json(estimate, next=None if estimate.grave_warnings else following)
        common.write_report(estimate, report, as_json=True)
        return
    for warning in estimate.grave_warnings:
        common.say_all("Warning", [warning])
        click.echo()
    common.say(estimate.answer)
    click.echo(nl=bool(estimate.by_size))
    common.print_table(estimate.readable_table())
    others = (f"Warning: {w}" for w in estimate.warnings if w not in estimate.grave_warnings)
    for text in filter(None, (estimate.model(), *others, *estimate.details())):
        click.echo()
        common.say(text)
    if details:
        click.echo()
        common.say(f"Methods: {estimate.methods}")
    click.echo()
    common.write_report(estimate, report, as_json=False)
    click.echo(f"Next: {following}")


def _init_command(
    estimate: Any,
    keys: dict[str, Any],
    rates: dict[str, Any],
    protocol: Path | None,
    like: tuple[str, ...],
    reading: dict[str, Any],
) -> str:
    keys = {key: value for key, value in keys.items() if key in _KEYS}
    if protocol is None and "fold_change" not in keys and (estimate.smallest_effect or 1e9) < 1e9:
        keys["fold_change"] = float(f"{estimate.smallest_effect:.3g}")
    words = ["init", "my-study"]
    words += ["--protocol", str(protocol)] if protocol else ["--procedure", estimate.procedure]
    if rates["expected_error"] is not None:
        from twostage.store.protocol_text import as_line

        keys = {}
        words += (
            [] if protocol else ["--set", as_line(("error_rates",), rates["error_rate"]).strip()]
        )
    words += [word for key, value in keys.items() for word in ("--set", f"{key}={_typed(value)}")]
    if protocol is None and like:
        words += [word for path in like for word in ("--like", path)] + flags(reading)
    return common.command_line(*words)
