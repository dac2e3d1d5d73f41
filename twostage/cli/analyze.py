"""twostage analyze: a subcommand is one Python function, and its flags are the arguments."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import twostage
from twostage.cli import cells, common
from twostage.cli.outputs import check_outputs
from twostage.cli.predict import print_predictions
from twostage.cli.reading import files_in, read_data, reading_options
from twostage.support.atomic import replace_text

Decorator = Callable[[Any], Any]


@click.group(
    "analyze",
    cls=common.Commands,
    headings={"differential": "Common analyses", "trace-test": "Special analyses from the papers"},
    epilog=common.examples("analyze differential counts.csv --labels sheet.csv --values counts"),
)
def command() -> None:
    """Run a single analysis of data that are already collected, without a study."""


def _numbers_by_group(ctx: click.Context, option: click.Parameter, values: Any) -> dict[str, float]:
    try:
        return {group: float(number) for group, number in (text.rsplit("=", 1) for text in values)}
    except ValueError:
        raise click.BadParameter("write GROUP=NUMBER, once for each group.") from None


def _contrasts(ctx: click.Context, option: click.Parameter, values: Any) -> dict[str, str]:
    parts = [text.partition("=") for text in values]
    found = {name.strip(): text for name, _, text in parts}
    if not all(equals for _, equals, _ in parts) or len(found) < len(parts):
        raise click.BadParameter("write NAME=TEXT, with another name for each contrast.")
    return found


def _per_group(flag: str, name: str, text: str) -> Decorator:
    return click.option(
        flag,
        name,
        multiple=True,
        required=True,
        metavar="GROUP=NUMBER",
        callback=_numbers_by_group,
        help=text,
    )


def _choice(flag: str, text: str, *choices: str) -> Decorator:
    return click.option(flag, type=click.Choice(choices), help=f"{text}; by default {choices[0]}.")


_ALPHA = click.option("--alpha", type=float, help="The significance level; by default 0.05.")
_CONFIDENCE = click.option(
    "--confidence", type=float, help="The confidence level; by default 0.95."
)
_GROUPS = click.option("--groups", metavar="A,B", help="The groups to use, in order.")
_TEST = (_ALPHA, _choice("--method", "Our test or the papers'", "calibrated", "published"))
_ESTIMATOR = _choice("--estimator", "The estimator of tr(Σ²)", "cdm", "ecdm", "u-statistic")
_RESAMPLING = (
    click.option("--resamples", type=int, help="The number of permutations or sign flips."),
    click.option("--seed", type=int, help="The seed of the resampling."),
)
_RULES = ("distance", "geometric", "spike-adjusted", "weighted", "dldr", "dqdr")
_RULE = _choice("--rule", "The classification rule", *_RULES)
_MAX_FEATURES = click.option(
    "--max-features", type=int, help="Use a panel of at most so many features, in place of --rule."
)
_MIN_DIFFERENCE = click.option(
    "--min-difference", type=float, required=True, help="The smallest difference of means to find."
)
_of_design = common.options_under("Options for the design (each names a column of the sheet)")
_PAIR = _of_design("--pair", metavar="COLUMN", help="Samples with the same value are a pair.")
_BATCH = _of_design("--batch", metavar="COLUMN", help="Adjust for these batches.")
_COVARIATES = _of_design(
    "--covariate", "covariates", multiple=True, metavar="COLUMN", help="Adjust for this covariate."
)
_CATEGORIES = _of_design(
    "--category",
    "categories",
    multiple=True,
    metavar="COLUMN",
    help="Adjust for this covariate, whose numbers are codes of categories.",
)
_SUBJECT = _of_design(
    "--subject", metavar="COLUMN", help="Samples with the same value are of one animal or person."
)
_TERMS = (_SUBJECT, _PAIR, _BATCH, _COVARIATES, _CATEGORIES)
_EXPOSURE = (
    _of_design(
        "--exposure", metavar="COLUMN", help="Test the slope on this number, in place of groups."
    ),
    click.option("--per", type=float, help="Give the slopes per this many units of the exposure."),
    click.option(
        "--exposure-transform",
        type=click.Choice(["log2", "rank"]),
        help="For a skewed exposure: a slope per doubling, or per interquartile range.",
    ),
)
_of_sets = common.options_under("Options for gene sets")
_GENE_SETS = (
    _of_sets(
        "--gene-sets",
        type=click.Path(),
        metavar="FILE",
        help="Test these sets too: a GMT file, or a table with the columns set and feature.",
    ),
    _of_sets(
        "--set-sizes",
        type=(int, int),
        metavar="LEAST MOST",
        help="Test the sets with so many measured features; by default 10 to 500.",
    ),
    _of_sets("--sets-output", type=click.Path(), help="Save the table of all sets, as CSV."),
)
_step = common.options_under("Options for preprocessing (by default, --values sets them)")
_PREPROCESSING = (
    _step(
        "--normalize",
        type=click.Choice(["none", "median-ratio", "median"]),
        help="How to correct for sequencing depth or loading; median is for logarithms.",
    ),
    _step(
        "--min-count", type=float, help="Keep features with at least this mean normalised count."
    ),
    _step(
        "--transform",
        type=click.Choice(["none", "log2", "log-cpm", "logit"]),
        help="The scale on which to analyse the values.",
    ),
    _step("--offset", type=float, help="Add this to each value before taking its logarithm."),
    _step(
        "--missing",
        type=click.Choice(["error", "auto", "keep", "drop", "mean", "half-minimum"]),
        help="What to do with missing values: refuse, keep or impute them, or drop the feature.",
    ),
    _step(
        "--min-observed",
        type=float,
        help="Keep features that were measured in at least this share of the samples.",
    ),
)
_STEPS = (
    "min_observed",
    "values",
    "floor",
    "normalize",
    "min_count",
    "transform",
    "offset",
    "missing",
)
#: By flag: the part of a result that it saves.
_FILES: dict[str, Callable[[Any], Any]] = {
    "output": lambda found: found,
    "f_output": lambda found: found.f_table(),
    "sets_output": lambda found: found.gene_sets,
}
_COMPLETE = click.option(
    "--complete", is_flag=True, help="Halve the threshold, so that no changed feature is missed."
)


def _predict(required: bool = False) -> Decorator:
    text = "Classify the samples in this file, and print them as CSV."
    return click.option("--predict", type=click.Path(), required=required, help=text)


def _analysis(name: str, function: str, text: str, example: str, *options: Decorator) -> None:
    def run(paths: tuple[str, ...], as_json: bool, **values: Any) -> None:
        arguments = {key: values.pop(key) for key in own_names}
        arguments = {key: value for key, value in arguments.items() if value not in (None, (), {})}
        new_path, report = arguments.pop("predict", None), arguments.pop("report", None)
        if "groups" in arguments:
            arguments["groups"] = arguments["groups"].split(",")
        if "sets_output" in arguments and "gene_sets" not in arguments:
            raise click.UsageError("--sets-output goes with --gene-sets.")
        outputs = {f"--{key.replace('_', '-')}": arguments.get(key) for key in _FILES}
        check_outputs(
            {flag: path for flag, path in (outputs | {"--report": report}).items() if path},
            filter(None, [*files_in(paths, values), arguments.get("gene_sets")]),
        )
        files = {arguments.pop(key): table for key, table in _FILES.items() if key in arguments}
        if values["sum_cells"]:
            arguments.setdefault("values", "counts")
        each_type = name == "differential" and cells.is_for_each_type(values)
        if steps := {key: arguments.pop(key) for key in _STEPS if key in arguments}:
            arguments["preprocessing"] = steps
        columns = [arguments[key] for key in ("subject", "pair", "batch") if key in arguments]
        samples = read_data(
            paths,
            values,
            values=steps.get("values"),
            numeric_labels=name == "correlation-test",
            exposure=arguments.get("exposure"),
            each_type=each_type,
            annotation_columns=[
                *columns,
                *arguments.get("covariates", ()),
                *arguments.get("categories", ()),
            ],
        )
        if each_type:
            analysis = partial(twostage.differential, **arguments)
            cells.analyze_each_type(samples, analysis, files, report, as_json=as_json)
            return
        aside = as_json or new_path is not None
        common.say_read(samples, aside=aside)
        common.say_all("Note", samples.notices, aside=aside)
        notices = common.saying_notices(samples.notices, aside=aside)
        with warnings.catch_warnings(record=True) as issued, notices:
            outcome = getattr(twostage, function)(samples, **arguments)
        told = [*samples.warnings, *(str(warning.message) for warning in issued)]
        common.say_all("Warning", dict.fromkeys([*told, *_warnings_of(outcome)]), aside=True)
        for path, table_of in files.items():
            replace_text(Path(path), table_of(outcome).to_csv())
        if new_path is None:
            _show(outcome, as_json)
            common.write_report(outcome, report, as_json=as_json)
            return
        layout = {key: values[key] for key in ("samples_in", "separator", "decimal", "encoding")}
        hints = {"known_features": samples.features, "known_groups": outcome.groups}
        hints |= {"remembered": samples.reading, "annotation_columns": columns}
        new = read_data(new_path, layout, need_labels=False, **hints)
        common.say_read(new, aside=True)
        print_predictions(new, outcome.predict(new), {}, as_json)

    own = click.Command(name)
    for option in (*options, common.kind_options, *_PREPROCESSING):
        option(own)
    own_names = [str(parameter.name) for parameter in own.params]
    epilog = common.examples(f"analyze {name} data.csv {example or '--labels sheet.csv'}")
    with_data = common.data_argument("DATA...")(common.json_option(reading_options(run)))
    command.command(name, help=text, epilog=epilog, params=own.params)(with_data)


def _warnings_of(outcome: Any) -> list[str]:
    """A fitted rule and a dict of numbers hold none."""
    from twostage.support.tables import Tabular

    parts = outcome.values() if isinstance(outcome, dict) else [outcome]
    return [text for part in parts if isinstance(part, Tabular) for text in part.warnings]


def _unwarned(outcome: Any) -> Any:
    """Warnings go to standard error, so that a redirected table holds none."""
    import attrs

    return attrs.evolve(outcome, warnings=()) if _warnings_of(outcome) else outcome


def _show(outcome: Any, as_json: bool, quantity: str = "error rate") -> None:
    from twostage.classifiers.estimated_errors import ErrorRates
    from twostage.support.tables import Table

    if not isinstance(outcome, dict):
        common.print_json(outcome) if as_json else common.print_text(f"\n{_unwarned(outcome)}")
    elif isinstance(next(iter(outcome)), tuple):
        intervals = list(outcome.values())
        if as_json:
            common.print_json({"intervals": intervals})
            return
        level = f"{100 * intervals[0].confidence:g}%"
        tables = [interval.table() for interval in intervals]
        click.echo(f"\nSquared distances, with simultaneous {level} confidence intervals:")
        common.print_table(Table(tables[0].columns, [t.rows[0] for t in tables]), len(tables))
        common.say(intervals[0].model())
    elif isinstance(outcome, ErrorRates):
        common.say(outcome.summary(), aside=as_json)
        common.print_json(outcome) if as_json else common.print_table(outcome.readable_table())
    elif as_json:
        common.print_json(outcome)
    else:
        common.print_table(Table(("group", quantity), outcome.items()), len(outcome))


_analysis(
    "differential", "differential",
    "Test each feature for differential expression or abundance, at a false discovery rate.",
    "--labels sheet.csv --values counts --report result.html",
    click.option("--fdr", type=float, help="The false discovery rate; by default 0.05."),
    _GROUPS, *_EXPOSURE, *_TERMS,
    click.option(
        "--trend/--no-trend", default=None,
        help="Whether the prior variance follows the mean expression; by default it does.",
    ),
    click.option(
        "--contrast", "contrasts", multiple=True, metavar="NAME=TEXT", callback=_contrasts,
        help="A contrast of group means to test, such as change=after-before.",
    ),
    _choice("--variances", "Whether the groups share a variance", "auto", "pooled", "by-group"),
    click.option(
        "--thin/--no-thin", default=None,
        help="Whether to thin a more deeply sequenced group where depth would bias the tests; by "
        "default it is thinned.",
    ),
    click.option(
        "--fold-change-threshold", type=float,
        help="Test for a change beyond this fold change, such as 1.2, not for any change.",
    ),
    click.option("--output", type=click.Path(), help="Save the table of all features, as CSV."),
    click.option(
        "--f-output", type=click.Path(), help="With several contrasts, save the F-tests as CSV."
    ),
    common.report_option, *_GENE_SETS,
)  # fmt: skip
_analysis(
    "assess", "assess_classifier", "Cross-validate a classifier: its error rates and AUC.", "",
    _choice(
        "--rule", "The classification rule", "spike-adjusted", "weighted", "distance", "geometric"
    ),
    click.option(
        "--error-rate", "error_rates", multiple=True, metavar="[GROUP=]RATE",
        callback=common.number_or_by_group,
        help="The highest acceptable error rate, for all groups or for each; by default 0.1.",
    ),
    click.option(
        "--protect", metavar="GROUP", help="Set the threshold to hold this group's error rate."
    ),
    _MAX_FEATURES, common.report_option, _GROUPS, *_TERMS,
)  # fmt: skip
_analysis(
    "classify", "fit_classifier", "Fit a classifier, and predict the groups of other samples.",
    "--labels sheet.csv --rule dldr --predict new.csv", _RULE, _MAX_FEATURES,
    _predict(required=True), _GROUPS,
)  # fmt: skip
_analysis(
    "mean-test", "mean_test", "Test whether the groups differ at all, over all features together.",
    "", *_TEST, _choice("--statistic", "The test statistic", "distance", "combined"), _ESTIMATOR,
    *_RESAMPLING, _GROUPS, *_TERMS, *_GENE_SETS,
    _of_sets("--fdr", type=float, help="The false discovery rate over the sets; by default 0.05."),
)  # fmt: skip
_analysis(
    "select", "select_features", "Select the features that differ by a given amount in two groups.",
    "--labels sheet.csv --min-difference 1 --alpha 0.05", _MIN_DIFFERENCE, _COMPLETE,
    click.option("--alpha", type=float, help="The chance of selecting any unchanged feature."),
    _GROUPS, *_TERMS,
)  # fmt: skip
_analysis(
    "trace-test", "trace_test", "Test whether two groups differ in total variance.", "",
    *_TEST, _ESTIMATOR, _GROUPS, *_TERMS,
)  # fmt: skip
_analysis(
    "correlation-test", "correlation_test", "Test for any correlation with a response.",
    "--label-column dose", *_TEST, _ESTIMATOR, *_RESAMPLING, _BATCH, _COVARIATES,
    _CATEGORIES, _SUBJECT,
)  # fmt: skip
_analysis(
    "k-sample-test",
    "k_sample_test",
    "Test whether several groups differ in their mean vectors.",
    "",
    *_TEST,
    *_RESAMPLING,
    _GROUPS,
    *_TERMS,
)
_analysis(
    "linear-hypothesis", "linear_hypothesis_test", "Test a weighted sum of the group means.",
    "--labels sheet.csv --weight a=1 --weight b=1 --weight c=-2",
    _per_group("--weight", "weights", "A group's weight."), *_TEST, _GROUPS,
)  # fmt: skip
_analysis(
    "distance-intervals", "distance_intervals",
    "Give confidence intervals for the squared distances between the group means.", "",
    _CONFIDENCE, click.option("--method", type=click.Choice(["calibrated", "published"])),
    _GROUPS, *_TERMS,
)  # fmt: skip
_analysis(
    "error-rates", "error_rates", "Estimate a rule's error rates, by formula or cross-validation.",
    "--labels sheet.csv --rule spike-adjusted", _RULE,
    click.option(
        "--method", type=click.Choice(["normal", "loo", "bound"]),
        help="A normal approximation, leave-one-out cross-validation, or the papers' bound.",
    ),
    _GROUPS,
    _SUBJECT, _PAIR, _BATCH,
)  # fmt: skip
_analysis(
    "cutoff", "cutoff_classifier", "Set the distance rule's cut-off to protect one group.",
    "--labels sheet.csv --group tumour --error-rate 0.05 --confidence 0.9",
    click.option("--group", required=True, help="The group to protect."),
    click.option("--error-rate", type=float, required=True, help="That group's error rate."),
    click.option(
        "--confidence", type=float,
        help="The chance of keeping to that rate. Without it, the rate holds on average.",
    ),
    click.option(
        "--method", type=click.Choice(["expected", "studentised", "calibrated", "normal", "logit"])
    ),
    _choice("--covariance", "Whether the groups share a covariance matrix", "pooled", "separate"),
    _predict(), _GROUPS,
)  # fmt: skip
_analysis(
    "lda", "lda", "Linear discriminant analysis, for fewer features than samples.", "",
    _CONFIDENCE, _predict(), _GROUPS,
)  # fmt: skip
_analysis(
    "lda-error-rates", "lda_error_rates", "Classical approximations to the errors of LDA.", "",
    _choice("--method", "The approximation", "lachenbruch", "okamoto", "second-order"), _GROUPS,
)  # fmt: skip


@command.command(
    "trace-sizes",
    epilog=common.examples(
        "analyze trace-sizes protocol.toml --squared-trace a=900 --squared-trace b=1200"
    ),
)
@click.argument("protocol", type=click.Path(path_type=Path))
@_per_group("--squared-trace", "squared_traces", "A group's tr(Σ²).")
@click.option("--response-variance", type=float, help="For the correlation test; by default 1.")
@common.json_option
def trace_sizes(
    protocol: Path, squared_traces: dict[str, float], response_variance: float | None, as_json: bool
) -> None:
    """Compute the published sample sizes from known values of tr(Σ²), with no pilot."""
    from twostage.store.protocol_file import read_protocol

    procedure: Any = read_protocol(protocol)[0]
    if not procedure.has_sizes_from_traces:
        raise click.UsageError(f"The sizes of {procedure.name} do not follow from traces.")
    if response_variance is not None and not procedure.has_response:
        raise click.UsageError("--response-variance goes with the correlation test.")
    extra = () if response_variance is None else (response_variance,)
    _show(procedure.sizes_from_traces(squared_traces, *extra), as_json, "sample size, to round up")


@command.command(
    "selection-sizes",
    epilog=common.examples(
        "analyze selection-sizes --max-variance a=1.5 --max-variance b=1.8 --features 1600 "
        "--min-difference 1"
    ),
)
@_per_group("--max-variance", "max_variances", "The largest variance of any feature in a group.")
@click.option("--features", "n_features", type=int, required=True, help="The number of features.")
@_MIN_DIFFERENCE
@click.option(
    "--zeta",
    type=float,
    default=0.2,
    show_default=True,
    help="The exponent ζ of Aoshima and Yata (2011).",
)
@_COMPLETE
@common.json_option
def selection_sizes(as_json: bool, **arguments: Any) -> None:
    """Compute the sample sizes for `analyze select` from known variances, with no pilot."""
    _show(twostage.selection_sizes(**arguments), as_json, "sample size, to round up")
