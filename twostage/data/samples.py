"""The labelled matrix that every layer passes around."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import attrs
import numpy as np

from twostage.data.arrays.matrix import ArrayMatrix, Floats, Indices, Matrix, Stacked
from twostage.data.arrays.scan import blocks
from twostage.data.cells import SummedCells
from twostage.data.ids import label_key, repeated_ids
from twostage.errors import DataError
from twostage.support.phrases import by_group, count, listing, number, suggestion

Label = str | int | float
#: A feature's id, or its column number from 0 where the data have no ids.
Feature = str | int
#: What a sample sheet says: by id, then by column name. The label's column is `GROUP`.
Entries = dict[str, dict[str, Any]]

MIN_GROUP_SIZE = 4
#: The n × n Gram matrix takes 3.2 GB here, and a few of its size are alive at once.
MAX_SAMPLES = 20_000


#: Our own columns of the annotations. The brackets keep them apart from a sheet's "stage".
GROUP, RESPONSE, STAGE = "(group)", "(response)", "(stage)"
#: A batch within a stage: samples that were added late, or a stage of an earlier plan.
PART = "(part)"
#: For counts that were scaled and logged: what one read of each sample added before the logarithm.
READ = "(read)"
#: Of a sample as it was given: its reads, its share of missing values, and what normalised it.
DEPTH, MISSING_SHARE, SIZE_FACTOR = "(depth)", "(missing share)", "(size factor)"
#: The numbers that preprocessing notes for each sample, and that a study keeps.
MEASURES = (READ, DEPTH, MISSING_SHARE, SIZE_FACTOR)
#: Where groups differ in depth: the share of its reads with which a sample is analysed.
READS_KEPT = "(reads kept)"


@attrs.frozen(eq=False, repr=False, init=False)
class Samples:
    """A matrix of measurements with samples in rows, together with its ids, labels and annotations.

    `read_samples` returns one. Pass it as `X` to a study or an analysis; `y` is then not needed.

    Attributes
    ----------
    annotations : dict
        The columns of the sample sheet, by column name, each with one value per sample. The labels
        are among them.
    ids, features : tuple of str or None
        The sample ids (rows) and the feature ids (columns), or None if the data have none.
    feature_names : tuple of str or None
        A readable name for each feature, such as a gene symbol, or "" for a feature without one.
    notices : tuple of str
        What was assumed, repaired or left out while the data were read.
    warnings : tuple of str
        What may have been misread, and should be checked.
    source : str
        The names of the files and their orientation, if the data were read from files.
    reading : dict
        The choices with which the files were read. Pass it to `read_samples` as `remembered` to
        read later files in the same way.
    left_out : tuple of str
        The ids of the samples that the `drop` argument of `read_samples` excluded.
    """

    values: Matrix
    ids: tuple[str, ...] | None = None
    features: tuple[str, ...] | None = None
    notices: tuple[str, ...] = ()
    source: str = ""
    #: The ids are a data frame's unnamed row numbers: two frames may share one by chance.
    ids_are_row_numbers: bool = False
    #: For features without ids that were filtered: the columns they came from.
    column_numbers: Indices | None = None
    annotations: Mapping[str, tuple[Any, ...]] = attrs.Factory(dict)
    warnings: tuple[str, ...] = ()
    reading: Mapping[str, Any] = attrs.Factory(dict)
    feature_names: tuple[str, ...] | None = None
    #: 1 where preprocessing imputed a missing value, and else 0; None if it imputed none.
    filled: Matrix | None = None
    #: From ids to the `Entries` of the sheet that was read, which may list other samples too.
    sheet: Callable[..., Entries] | None = None
    left_out: tuple[str, ...] = ()
    #: Where the samples are sums of single cells, until they are preprocessed.
    cells: SummedCells | None = None
    #: From a study's features to these data as they are read when those features are known.
    reread: "Callable[[tuple[str, ...]], Samples] | None" = None

    def __init__(
        self,
        values: Matrix,
        labels: Sequence[Label] | None = None,
        ids: tuple[str, ...] | None = None,
        features: tuple[str, ...] | None = None,
        notices: tuple[str, ...] = (),
        source: str = "",
        response: Floats | None = None,
        ids_are_row_numbers: bool = False,
        column_numbers: Indices | None = None,
        *,
        annotations: Mapping[str, Sequence[Any]] | None = None,
        warnings: tuple[str, ...] = (),
        reading: Mapping[str, Any] | None = None,
        feature_names: tuple[str, ...] | None = None,
        filled: Matrix | None = None,
        sheet: Callable[..., Entries] | None = None,
        left_out: tuple[str, ...] = (),
        cells: SummedCells | None = None,
        reread: "Callable[[tuple[str, ...]], Samples] | None" = None,
    ) -> None:
        own = {GROUP: labels, RESPONSE: None if response is None else np.array(response).tolist()}
        columns = {**(annotations or {}), **{t: c for t, c in own.items() if c is not None}}
        table = {title: tuple(column) for title, column in columns.items()}
        fields = values, ids, features, notices, source, ids_are_row_numbers, column_numbers
        later = warnings, reading or {}, feature_names, filled, sheet, left_out, cells
        self.__attrs_init__(*fields, table, *later, reread)

    def __attrs_post_init__(self) -> None:
        n, p = self.shape
        if n == 0 or p == 0:
            raise DataError(
                f"The data hold {count(n, 'sample')} and {count(p, 'feature')}. "
                "Give a matrix with samples in rows and features in columns."
            )
        for title, column in self.annotations.items():
            if len(column) != n:
                noun = "label" if title == GROUP else f"{title!r} value"
                hint = (
                    "The matrix seems to have samples in columns: transpose it."
                    if len(column) == p
                    else f"Give one {noun} per row."
                )
                raise DataError(
                    f"There are {count(len(column), noun)} for {count(n, 'sample')}. {hint}"
                )
        if self.ids is not None and len(set(self.ids)) != n:
            raise DataError(
                f"Sample ids are repeated (duplicated): {listing(repeated_ids(self.ids))}. Give "
                "each sample its own id, and average or drop technical replicates."
            )

    @property
    def labels(self) -> tuple[Label, ...] | None:
        """Each sample's group label, or its numeric response in a correlation test."""
        return self.annotations.get(GROUP)

    @property
    def response(self) -> Floats | None:
        """A numeric outcome per sample, once the labels have been read as one."""
        return np.array(self.annotations[RESPONSE]) if RESPONSE in self.annotations else None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of samples and the number of features."""
        return self.values.shape

    def to_numpy(self) -> Floats:
        """Return the measurements as a samples × features array."""
        return self.values.to_numpy()

    def describe(self) -> str:
        """Return one line with the dimensions, the source files and each group's sample size."""
        n, p = self.shape
        text = f"{count(n, 'sample')} × {count(p, 'feature')}"
        if self.source:
            text += f" from {self.source}"
        if self.labels is None:
            return text
        if all(isinstance(label, float) for label in self.labels):
            return f"{text}; {self._numeric_labels()}"
        sizes = Counter(self.labels)
        shown = by_group(dict(list(sizes.items())[:12])) + (", ..." if len(sizes) > 12 else "")
        return text + f"; groups: {shown}"

    def _numeric_labels(self) -> str:
        """With the name of the column that was read, unless other labels have been given since."""
        title, values = str(self.reading.get("label_column")), np.array(self.labels)
        what = "numeric labels"
        with suppress(KeyError, TypeError, ValueError):
            if np.array_equal(np.array(self.annotations[title], dtype=float), values):
                what = repr(title)
        return f"{what} from {number(values.min())} to {number(values.max())}"

    def __repr__(self) -> str:
        return f"<Samples: {self.describe()}>"

    def sample_name(self, row: int) -> str:
        return f"row {row}" if self.ids is None else self.ids[row]

    def names(self) -> Sequence[str]:
        return self.ids or list(map(self.sample_name, range(self.shape[0])))

    def feature_id(self, column: int | np.integer) -> Feature:
        if self.features is not None:
            return self.features[column]
        return int(column if self.column_numbers is None else self.column_numbers[column])

    def take_rows(self, rows: Sequence[int] | Indices) -> Self:
        return attrs.evolve(
            self,
            values=self.values.rows(rows),
            filled=self.filled and self.filled.rows(rows),
            ids=_take(self.ids, rows),
            annotations={title: _take(column, rows) for title, column in self.annotations.items()},
            # Without ids, nothing would say which rows of the source these are.
            reread=self.reread if self.ids else None,
        )

    def take_columns(self, columns: Sequence[int] | Indices) -> Self:
        numbers = self.column_numbers
        return attrs.evolve(
            self,
            values=self.values.columns(columns),
            filled=self.filled and self.filled.columns(columns),
            features=_take(self.features, columns),
            feature_names=_take(self.feature_names, columns),
            column_numbers=None if numbers is None else numbers[np.asarray(columns)],
            reread=None,
        )

    def annotated(self, columns: Mapping[str, Sequence[Any]]) -> Self:
        """With these columns of annotations added or replaced."""
        return attrs.evolve(self, annotations={**self.annotations, **columns})

    def with_notice(self, *notices: str) -> Self:
        return attrs.evolve(self, notices=(*self.notices, *notices))

    def required_labels(self) -> tuple[Label, ...]:
        if self.labels is None:
            raise DataError("The samples have no labels. Pass y, with one label per sample.")
        return self.labels


def _take(names: tuple[Any, ...] | None, positions: Sequence[int] | Indices) -> Any:
    return None if names is None else tuple(names[i] for i in positions)


def stack_stages(stages: Sequence[Samples]) -> Samples:
    """The samples of a study's stages, one below the other, with the column `STAGE` from 0."""
    first = stages[0]
    numbers = [stage for stage, part in enumerate(stages) for _ in range(part.shape[0])]
    if len(stages) == 1:
        return first.annotated({STAGE: numbers})
    ids = tuple(name for part in stages for name in part.ids or ())
    if len(set(ids)) < len(numbers):
        ids = tuple(
            f"{stage_name(stage)} {name}"
            for stage, part in enumerate(stages)
            for name in part.names()
        )
    shared = (title for title in first.annotations if all(title in s.annotations for s in stages))
    columns = {title: [v for part in stages for v in part.annotations[title]] for title in shared}
    if any(PART in part.annotations for part in stages):
        columns[PART] = [v for s in stages for v in s.annotations.get(PART, [""] * s.shape[0])]
    values = Stacked([part.values for part in stages])
    filled = None
    if any(part.filled for part in stages):
        none = (ArrayMatrix(np.broadcast_to(False, part.shape)) for part in stages)
        filled = Stacked([part.filled or zeros for part, zeros in zip(stages, none, strict=True)])
    annotations = columns | {STAGE: numbers}
    return attrs.evolve(first, values=values, ids=ids, annotations=annotations, filled=filled)


def stage_name(stage: int) -> str:
    """'pilot', 'follow-up', 'follow-up-2', ..."""
    return ("pilot", "follow-up")[stage] if stage < 2 else f"follow-up-{stage}"


def sorted_groups(labels: Sequence[Label]) -> tuple[Label, ...]:
    """The distinct labels: numbers in order, then text in order."""
    return tuple(sorted(set(labels), key=lambda label: (isinstance(label, str), label)))


def find_group(name: Label, groups: Sequence[Label]) -> Label | None:
    """The group that `name` means. Files and TOML keys hold 1 as "1", so text is compared too."""
    for same in (lambda g: g == name, lambda g: label_key(str(g)) == label_key(str(name))):
        matches = [group for group in groups if same(group)]
        if len(matches) == 1:
            return matches[0]
    return None


def resolve_groups(names: Sequence[Label], labels: Sequence[Label]) -> tuple[Label, ...]:
    """The labels that `names` mean, in that order."""
    present = sorted_groups(labels)
    found = []
    for name in names:
        group = find_group(name, present)
        if group is None:
            raise DataError(
                f"Unknown group {str(name)!r}: no sample has that label. The labels are "
                f"{listing(present, most=12)}.{suggestion(name, present)}"
            )
        if group in found:
            raise DataError(f"Group {str(group)!r} is named twice. Name each group once.")
        found.append(group)
    return tuple(found)


def pick_groups(
    samples: Samples, names: Sequence[Label] | None
) -> tuple[Samples, tuple[Label, ...]]:
    """The samples of the groups named, by default all; and those groups, by default sorted."""
    labels = samples.required_labels()
    groups = sorted_groups(labels) if names is None else resolve_groups(names, labels)
    return keep_groups(samples, groups), groups


def keep_groups(samples: Samples, groups: Sequence[Label]) -> Samples:
    """Leave out the samples of other groups, and say so."""
    labels = samples.required_labels()
    others = Counter(label for label in labels if label not in groups)
    if not others:
        return samples
    kept = samples.take_rows([row for row, label in enumerate(labels) if label in groups])
    return kept.with_notice(
        f"Left out {count(others.total(), 'sample')} of other groups ({by_group(others)})."
    )


def unusable_values(samples: Samples) -> DataError:
    """The error for data whose sums are not finite: it counts and locates the cells at fault."""
    per_sample = np.zeros(samples.shape[0], dtype=int)
    n_features, infinite = 0, 0
    cells: list[str] = []
    for span, block in blocks(samples.values):
        bad = ~np.isfinite(block)
        per_sample += bad.sum(axis=1)
        n_features += int(bad.any(axis=0).sum())
        infinite += int(np.isinf(block).sum())
        cells += [
            f"sample {samples.sample_name(row)!r}, "
            f"feature {samples.feature_id(span.start + column)!r}"
            for row, column in np.argwhere(bad)[: 3 - len(cells)]
        ]
    total = int(per_sample.sum())
    if total == 0:
        return DataError(
            "The values are too large to compute with. Rescale them, or take logarithms."
        )
    worst = int(per_sample.argmax())
    kind = "missing" if not infinite else "infinite" if infinite == total else "missing or infinite"
    remedy = (
        'Infinite values usually come from log(0). If 0 meant "not measured", read them as '
        "missing with --missing-value=-Inf (or put NaN there). If the values were counts, give "
        "the counts themselves."
        if infinite
        else (
            "Declare the kind of data with the key values under [preprocessing] (--values), "
            "which sets how missing values are handled; or choose that yourself, such as missing "
            '= "drop" or missing = "mean".'
        )
    )
    return DataError(
        f"The data have {count(total, kind + ' value')} in "
        f"{count(int((per_sample > 0).sum()), 'sample')} and {count(n_features, 'feature')}, "
        f"first at {'; '.join(cells)}. Sample {samples.sample_name(worst)!r} has the most "
        f"({per_sample[worst]:,}). {remedy}"
    )
