"""The reading choices that a study keeps, and how far each holds for a later file.

What the numbers and labels mean carries over: the label column, what is dropped, kept or missing,
the layer, and how single cells are summed. How a file is laid out does not: it settles only what
the later file leaves open.
"""

from collections.abc import Mapping
from typing import Any

import attrs

from twostage.data.ids import folded
from twostage.errors import DataError, routine
from twostage.readers.base.options import Options

#: Lists that a later file adds to. To forget that -999 is missing would spoil the result.
_LISTS = ("drop", "keep", "missing_values")
#: Consulted where they are needed, from `Options.remembered`.
_HINTS = (
    "id_column",
    "labels_id_column",
    "value_column",
    "samples_in",
    "header",
    "decimal",
    "encoding",
)
#: Tried only on a file that cannot be read without them.
_LAYOUT = ("skip_lines", "separator", "worksheet", "labels_worksheet")
_OF_CELLS = ("cell_types", "cell_type", "min_cells")
_TYPES: dict[str, type | tuple[type, ...]] = {
    "label_column": (str, list, tuple),
    **dict.fromkeys(("layer", "cell_types", "cell_type", *_HINTS, *_LAYOUT), str),
    **dict.fromkeys(("other_columns", "label_cells", "dropped_features", *_LISTS), (list, tuple)),
    **dict.fromkeys(("header", "skip_unlabelled", "label_by_file", "labels_in_data"), bool),
    "absent_is_zero": bool,
    "sum_cells": (list, tuple),
    **dict.fromkeys(("skip_lines", "n_features", "min_cells"), int),
}


def recalled(given: Options, remembered: Mapping[str, Any]) -> Options:
    """The options for a later file: those given, and then those of the pilot."""
    usual = {key: value for key, value in remembered.items() if value is not None}
    for key, value in usual.items():
        if not isinstance(value, _TYPES.get(key, ())):
            raise DataError(
                f"The remembered reading choices hold {key} = {value!r}, which is not a valid "
                "choice. Pass the `reading` of samples that were read before."
            )
    lists: dict[str, Any] = {
        key: tuple(dict.fromkeys([*map(str, usual.get(key, ())), *getattr(given, key)]))
        for key in _LISTS
    }
    lists["drop"] = tuple(n for n in lists["drop"] if n in given.drop or n not in given.keep)
    of_cells: dict[str, Any] = {key: getattr(given, key) or usual.get(key) for key in _OF_CELLS}
    return attrs.evolve(
        given,
        **lists,
        **of_cells,
        sum_cells=given.sum_cells or tuple(map(str, usual.get("sum_cells", ()))),
        layer=given.layer or usual.get("layer"),
        skip_unlabelled=given.skip_unlabelled
        or (given.need_labels and usual.get("skip_unlabelled", False)),
        remembered=usual,
    )


def without_cell_options(given: Options, options: Options) -> Options:
    """For a later file whose cells were summed beforehand."""
    keys = ("sum_cells", *_OF_CELLS)
    if idle := [key for key in keys if getattr(given, key)]:
        raise DataError(
            f"--{idle[0].replace('_', '-')} does not apply: these are not single cells."
        )
    usual = {key: value for key, value in options.remembered.items() if key not in keys}
    unset: dict[str, Any] = dict.fromkeys(_OF_CELLS)
    return attrs.evolve(options, sum_cells=(), remembered=usual, **unset)


def with_pilots_layout(options: Options) -> Options | None:
    """The options for a second try at a file, or None if the pilot has nothing to add."""
    usual = options.remembered
    layout = {key: usual[key] for key in _LAYOUT if key in usual and not getattr(options, key)}
    return attrs.evolve(options, **layout) if layout else None


def reuse_notices(given: Options, used: Options) -> list[str]:
    """The label column is left to the notice on the labels."""
    flags = []
    for key, value in used.remembered.items():
        flag, own = "--" + key.replace("_", "-"), getattr(given, key, None)
        if key in (*_LISTS, "sum_cells"):
            names = [
                name for name in value if name in getattr(used, key) and name not in (own or ())
            ]
            flag = flag.removesuffix("s") if key == "missing_values" else flag
            flags += [f"{flag} {name!r}" for name in names]
        elif key in _HINTS and own is None:
            is_header = key == "header"
            flags.append(("--no-header", flag)[value] if is_header else f"{flag} {value!r}")
        elif (
            key in ("layer", "skip_unlabelled", *_LAYOUT, *_OF_CELLS) and getattr(used, key) != own
        ):
            flags.append(flag if value is True else f"{flag} {value!r}")
    more = f" and {len(flags) - 12} more" if len(flags) > 12 else ""
    text = f"Reused the pilot's choices where they apply: {', '.join(flags[:12])}{more}."
    return [routine(text)] if flags else []


def other_values(title: str, options: Options) -> tuple[str, ...]:
    """A warning if the values under `title` were taken for want of the kind that the pilot had."""
    usual = options.remembered.get("value_column")
    if usual is None or options.value_column is not None or folded(usual) == folded(title):
        return ()
    return (
        f"The pilot's values came from the column {usual!r}, which these data lack. Took "
        f"{title!r} instead; check that they are the same kind of measurement.",
    )


def to_remember(options: Options, **found: Any) -> dict[str, Any]:
    """The choices in force, as JSON values; `found` are those that reading the files settled."""

    def is_set(key: str, value: Any) -> bool:
        return bool(value) or (key == "header" and value is not None)

    own = {key: getattr(options, key, None) for key in _TYPES}
    if len(options.label_columns) > 1:
        own["label_column"] = list(options.label_columns)
    kept = {**options.remembered, **{k: v for k, v in own.items() if is_set(k, v)}, **found}
    return {
        k: list(v) if k in (*_LISTS, "sum_cells") else v for k, v in kept.items() if is_set(k, v)
    }
