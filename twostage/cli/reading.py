"""The flags that say how to read data, and reading them as a protocol or the pilot says."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from twostage.data.samples import Entries, Samples
    from twostage.lifecycle.state import State

Command = TypeVar("Command", bound=Callable[..., Any])

# Each flag's name is that of an argument of `read_samples`.
_OPTIONS = (
    click.option("--labels", type=click.Path(), metavar="SHEET", help="Sample sheet or CLS file."),
    click.option(
        "--label-column",
        multiple=True,
        metavar="NAME",
        help="Column or row that holds the labels; several are joined.",
    ),
    click.option("--label-by-file", is_flag=True, help="Label samples with their file's name."),
    click.option("--skip-unlabelled", is_flag=True, help="Leave out samples with no label."),
    click.option(
        "--samples-in",
        type=click.Choice(["rows", "columns"], case_sensitive=False),
        help="Orientation, where the ids do not show it.",
    ),
    click.option("--id-column", metavar="NAME", help="Column of ids in the data, or 'none'."),
    click.option("--labels-id-column", metavar="NAME", help="Column of ids in the sheet."),
    click.option(
        "--value-column", metavar="NAME", help="Values to take, where a sample has several kinds."
    ),
    click.option("--drop", multiple=True, metavar="NAME", help="Sample or feature to leave out."),
    click.option("--keep", multiple=True, metavar="NAME", help="Column or row to keep as data."),
    click.option("--header/--no-header", default=None, help="Whether the first row has names."),
    click.option(
        "--skip-lines",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="Lines to ignore at the top of the data.",
    ),
    click.option("--separator", metavar="MARK", help="tab, comma, semicolon, space or other."),
    click.option("--decimal", metavar="MARK", help="Decimal mark: point or comma."),
    click.option(
        "--missing-value",
        "missing_values",
        multiple=True,
        metavar="TEXT",
        help="Another spelling of a missing value.",
    ),
    click.option("--encoding", metavar="NAME", help="Code page of text files, such as cp1250."),
    click.option("--worksheet", metavar="NAME", help="Worksheet that holds the data."),
    click.option("--labels-worksheet", metavar="NAME", help="Worksheet that holds the sheet."),
    click.option("--layer", metavar="NAME", help="Matrix or 10x feature type to read."),
)

SHEET_FLAGS = (
    "labels",
    "label_column",
    "labels_id_column",
    "labels_worksheet",
    "encoding",
    "decimal",
    "missing_values",
)


def reading_options(command: Command) -> Command:
    """Add the reader flags to a click command, which receives them as `**reading`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def sheet_options(command: Command) -> Command:
    """Those of the reader flags that concern a sample sheet."""
    command = reading_options(command)
    options = command.__click_params__  # type: ignore[attr-defined]
    options[:] = [option for option in options if option.name in SHEET_FLAGS]
    return command


def read_data(
    paths: str | PathLike[str] | Sequence[str | PathLike[str]],
    reading: Mapping[str, Any],
    **hints: Any,
) -> "Samples":
    """Read the files as the flags say; `hints` are further arguments of `read_samples`."""
    from twostage.readers import read_samples

    return read_samples(paths, **reading, **hints)


def read_for(procedure: Any, paths: tuple[str, ...], reading: dict[str, Any], **hints: Any) -> Any:
    """Read a pilot, with what its protocol says of groups and annotations."""
    return read_data(
        paths,
        reading,
        known_groups=procedure.named_groups(),
        numeric_labels=procedure.has_response,
        annotation_columns=procedure.terms().columns,
        values=procedure.preprocessing.values,
        **hints,
    )


def remembered(state: "State", *, may_recur: bool = False) -> dict[str, Any] | None:
    """The pilot's choices. What was dropped since stays out too, unless its id `may_recur`."""
    if state.intake is None:
        return None
    # An id that a feature shares is left to the study, which knows which is which.
    since = [] if may_recur else state.dropped
    features = set(state.intake.features or ()) if since else ()
    drop = [*state.intake.reading.get("drop", ()), *(n for n in since if n not in features)]
    return state.intake.reading | ({"drop": drop} if drop else {})


def read_later_stage(
    state: "State", paths: tuple[str, ...], reading: dict[str, Any], **hints: Any
) -> "Samples":
    seen = [name for stage in state.stages for name in stage.samples.ids or ()]
    numeric = state.procedure.has_response
    return read_like_the_pilot(
        state, paths, reading, known_samples=seen, numeric_labels=numeric, **hints
    )


def read_sheet(state: "State", reading: dict[str, Any], ids: Sequence[str] | None) -> "Entries":
    """What the flags' sheet says of these samples, or of all that it lists."""
    from twostage.readers import sheet_entries

    intake, plan = state.planned("read a sheet")
    return sheet_entries(
        reading["labels"],
        ids,
        remembered=intake.reading,
        annotation_columns=state.procedure.terms().columns,
        known_groups=plan.groups,
        numeric_labels=state.procedure.has_response,
        **reading,
    )


def read_like_the_pilot(
    state: "State",
    paths: tuple[str, ...],
    reading: dict[str, Any],
    *,
    may_recur: bool = False,
    **hints: Any,
) -> "Samples":
    intake, plan = state.planned("read more")
    return read_data(
        paths,
        reading,
        remembered=remembered(state, may_recur=may_recur),
        annotation_columns=state.procedure.terms().columns,
        known_features=intake.features,
        known_groups=plan.groups,
        values=state.procedure.preprocessing.values,
        **hints,
    )


def flags(reading: dict[str, Any]) -> list[str]:
    """The running command's reading flags, as they were given."""
    words = []
    for option in click.get_current_context().command.params:
        value = reading.get(str(option.name))
        if value is True:
            words.append(option.opts[0])
        elif value is False and option.secondary_opts:
            words.append(option.secondary_opts[0])
        elif value or isinstance(value, float):
            values = value if isinstance(value, tuple) else (value,)
            words += [word for each in values for word in (option.opts[0], str(each))]
    return words
