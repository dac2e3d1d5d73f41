"""`read_samples`: from paths and options to labelled samples."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from twostage.data.ids import label_key
from twostage.data.preprocessing.totals import without_total
from twostage.data.pseudobulk import none_has_enough
from twostage.data.samples import Samples
from twostage.errors import DataError
from twostage.readers.base.grid import Grid, across
from twostage.readers.base.lines import version_of
from twostage.readers.base.options import Options, as_tuple
from twostage.readers.base.remembered import (
    recalled,
    reuse_notices,
    to_remember,
    with_pilots_layout,
    without_cell_options,
)
from twostage.readers.formats.detect import open_sheet, read_grid
from twostage.readers.formats.files import is_litter
from twostage.readers.matching import absent_rows, cells, identify, sample_files
from twostage.readers.matching.decoys import without_decoys
from twostage.readers.matching.dropping import Drops
from twostage.readers.matching.entries import entries_in
from twostage.readers.matching.idle_flags import with_idle_flags_named
from twostage.readers.matching.labelling import group_of_file, labelled
from twostage.readers.matching.labels import crowd_of
from twostage.readers.matching.orientation import orient
from twostage.readers.matching.quality_flags import with_flagged_named
from twostage.readers.matching.stacking import Part
from twostage.readers.matching.strands import with_strand_checked
from twostage.readers.tables.sheets import Sheet
from twostage.support.phrases import listing

AnyPath = str | PathLike[str]


def read_samples(
    paths: AnyPath | Sequence[AnyPath],
    *,
    labels: AnyPath | None = None,
    label_column: str | Sequence[str] | None = None,
    label_by_file: bool = False,
    skip_unlabelled: bool = False,
    samples_in: str | None = None,
    id_column: str | None = None,
    labels_id_column: str | None = None,
    drop: str | Sequence[str] = (),
    keep: str | Sequence[str] = (),
    header: bool | None = None,
    skip_lines: int = 0,
    separator: str | None = None,
    decimal: str | None = None,
    missing_values: str | Sequence[str] = (),
    encoding: str | None = None,
    worksheet: str | None = None,
    labels_worksheet: str | None = None,
    layer: str | None = None,
    known_features: Iterable[object] | None = None,
    known_samples: Iterable[object] | None = None,
    known_groups: Iterable[object] | None = None,
    need_labels: bool = True,
    numeric_labels: bool = False,
    value_column: str | None = None,
    annotation_columns: str | Sequence[str] = (),
    remembered: Mapping[str, Any] | None = None,
    values: str | None = None,
    sum_cells: str | Sequence[str] = (),
    cell_types: str | None = None,
    cell_type: str | None = None,
    min_cells: int | None = None,
    exposure: str | None = None,
) -> Samples:
    """Read measurements and their labels from files.

    Each file's format is recognised from its content. If a file could be read in two ways, the
    error names the command-line flag that settles the question. Each flag corresponds to an
    argument here: ``--label-column`` is `label_column`.

    Parameters
    ----------
    paths : path or sequence of paths
        One data file, or several with the same features, such as one per group, batch or sample.
    labels : path, optional
        A sample sheet, which is joined to the data on sample id, or a CLS file, which is matched
        by position.
    label_column : str or sequence of str, optional
        The column of the sample sheet, or the column or row of the data, that holds the labels.
        Several columns are joined with "_", so that "drug" and "after" make "drug_after".
    label_by_file : bool
        Label each sample with the name of its file.
    skip_unlabelled : bool
        Leave out the samples that have no label. By default such a sample is an error.
    samples_in : {"rows", "columns"}, optional
        Whether the samples are the rows or the columns, if the ids and labels do not show it.
    id_column : str, optional
        The column of ids in the data. Give "none" if there is no such column, or names joined by
        "+", such as "chr+pos", if several columns make up the id.
    labels_id_column : str, optional
        The column of sample ids in the sample sheet.
    drop : str or sequence of str
        Samples or features to leave out.
    keep : str or sequence of str
        Numeric columns or rows to use as features although they look like annotation, such as
        "age".
    header : bool, optional
        Whether the first row is a header. This is needed only if that row consists of numbers.
    skip_lines : int
        The number of lines to ignore at the top of each data file.
    separator, decimal, encoding : str, optional
        The cell separator (such as "tab"), the decimal mark ("point" or "comma") and the character
        encoding of a text file. By default they are detected.
    missing_values : str or sequence of str
        Further spellings of a missing value, such as "-999". Missing values become NaN.
    worksheet, labels_worksheet : str, optional
        The worksheet that holds the data, and the one that holds the sample sheet, in a workbook
        that has several. For a sample sheet in an R file, `labels_worksheet` names the object.
    layer : str, optional
        The matrix to read from an h5ad, npz or Zarr file that has several, the object or assay to
        read from an R file, or the feature type or genome to read from Cell Ranger's output.
    known_features, known_samples, known_groups : iterable, optional
        The feature ids, sample ids and group labels that a study already has. They help to find
        the orientation and the label column.
    need_labels : bool
        If False, samples need no labels, and labels are read only if another argument asks for
        them. Use this for samples that are to be classified.
    numeric_labels : bool
        Read the labels as a numeric response, not as the names of groups.
    value_column : str, optional
        Which values to take where a sample has several kinds: a column of a long table or of
        per-sample files, or the text beside the id in a column name such as "LFQ intensity S01".
    annotation_columns : str or sequence of str
        The names of the columns that hold a subject, pair, batch or covariate. These columns are
        never read as features, nor guessed to be the labels. With `need_labels`, each must be in
        the data or in the sample sheet.
    remembered : mapping, optional
        The `reading` attribute of the pilot's samples, so that these files are read in the same
        way. Other arguments override it, except `drop`, `keep` and `missing_values`, which add to
        it.
    values : str, optional
        The kind of data, which decides what it means if a long table or a per-sample file has no
        row for a feature. With "counts" the value is 0, and with any other kind it is missing. By
        default it is 0 if the values look like counts and none of them is 0.
    sum_cells : str or sequence of str
        For counts of single cells: the column that says which sample each cell is from. Each
        sample's cells are summed as they are read (pseudobulk). With several columns, each
        combination is a sample. Give "file" if each file is one sample.
    cell_types, cell_type : str, optional
        With `sum_cells`: the column of cell types, and the type whose cells are summed.
    min_cells : int, optional
        With `sum_cells`: a sample with fewer cells of the type is left out; by default 10.
    exposure : str, optional
        The column of a numeric exposure, such as "age", whose values then are the labels.

    Returns
    -------
    Samples
        The measurements, with samples in rows. `annotations` holds every column that describes the
        samples, as text. `notices` says what was assumed, repaired or left out, and `warnings`
        says what may have been misread. `reading` holds the choices to reuse for later files.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     data, sheet = pathlib.Path(folder, "pilot.csv"), pathlib.Path(folder, "sheet.csv")
    ...     _ = data.write_text("gene,s1,s2\\nTP53,1.5,2.5\\nMYC,3,4\\nKRAS,5,6\\n")
    ...     _ = sheet.write_text("sample,group\\ns2,normal\\ns1,tumor\\n")
    ...     samples = read_samples(data, labels=sheet)
    >>> samples.describe()
    '2 samples × 3 features from pilot.csv (samples in columns); groups: tumor 1, normal 1'
    """
    files = _files(paths)
    label_columns = tuple(dict.fromkeys(as_tuple(label_column)))
    if label_by_file and (label_columns or (labels and not annotation_columns)):
        raise DataError("Give --label-by-file, or --labels and --label-column, but not both.")
    given = Options(
        label_columns=label_columns,
        samples_in=samples_in,
        id_column=id_column,
        drop=as_tuple(drop),
        keep=as_tuple(keep),
        header=header,
        skip_lines=max(skip_lines, 0),
        separator=separator,
        decimal=decimal,
        missing_values=as_tuple(missing_values),
        encoding=encoding,
        worksheet=worksheet,
        layer=layer,
        sum_cells=as_tuple(sum_cells),
        cell_types=cell_types,
        cell_type=cell_type,
        min_cells=min_cells,
        known_features=as_tuple(known_features),
        known_samples=as_tuple(known_samples),
        known_groups=as_tuple(known_groups),
        need_labels=need_labels and not label_by_file,
        numeric_labels=numeric_labels,
        exposure=exposure,
        label_by_file=label_by_file,
        skip_unlabelled=skip_unlabelled,
        labels_id_column=labels_id_column,
        labels_worksheet=labels_worksheet,
        value_column=value_column,
        values=values,
        annotation_columns=as_tuple(annotation_columns),
    )
    sheet_path = None if labels is None else Path(labels)
    options = recalled(given, remembered or {})
    # A pipe can be read only once.
    are_files = all(path.is_file() for path in filter(None, [*files, sheet_path]))
    try:
        samples = _read(files, sheet_path, given, options)
    except DataError as error:
        if (again := with_pilots_layout(options)) is None or not are_files:
            raise
        try:
            samples, options = _read(files, sheet_path, given, again), again
        except DataError:
            raise error from None
    if options.known_features or options.sum_cells or not are_files:
        return samples
    files, sheet_path = [path.absolute() for path in files], sheet_path and sheet_path.absolute()
    read = partial(_read, files, sheet_path, given)
    return attrs.evolve(samples, reread=partial(_reread, read, options, _versions(files)))


def _versions(files: Iterable[Path]) -> dict[Path, tuple[int, int] | None]:
    return {path: version_of(path.stat()) if path.is_file() else None for path in files}


def _reread(
    read: Callable[[Options], Samples],
    options: Options,
    versions: dict[Path, tuple[int, int] | None],
    known: tuple[str, ...],
) -> Samples:
    if _versions(versions) != versions:
        raise DataError("The files have changed since they were read. Read them again.")
    return read(attrs.evolve(options, known_features=known))


def read_cell_types(
    paths: AnyPath | Sequence[AnyPath],
    *,
    labels: AnyPath | None = None,
    label_column: str | Sequence[str] | None = None,
    **others: Any,
) -> dict[str, Samples | DataError]:
    """As `read_samples` with `sum_cells`, for every cell type in one pass over the files.

    The `others` are fields of `Options`. A type that no sample has enough cells of gets its error.
    """
    for key in others.keys() & {"known_groups", "annotation_columns", "sum_cells"}:
        others[key] = as_tuple(others[key])
    given = Options(label_columns=tuple(dict.fromkeys(as_tuple(label_column))), **others)
    files = _files(paths)
    grids, sheet, options, _ = _opened(files, None if labels is None else Path(labels), given)
    sums = cells.summed(files, grids, sheet, options, each=True)
    return {name: _of_type(sums, i, given, options) for i, name in enumerate(sums.cells.types)}


def _files(paths: AnyPath | Sequence[AnyPath]) -> list[Path]:
    files = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if not files:
        raise DataError("No data file was given.")
    return [path for path in files if not is_litter(path.name)] or files


def _opened(
    files: list[Path], sheet_path: Path | None, options: Options
) -> tuple[list[Grid], Sheet | None, Options, list[str] | None]:
    """Also the options as the sheet informs them, and the ids that it gives the files."""
    cells.check_options(options)
    sheet = None if sheet_path is None else open_sheet(sheet_path, options)
    options = _informed(options, files, sheet)
    file_ids = sample_files.listed_names(files, sheet)
    # A table may number its donors and its clusters, and those numbers are not counts.
    described = (*options.annotation_columns, *cells.columns_named(options))
    each = _for_each(attrs.evolve(options, annotation_columns=described), file_ids, len(files))
    grids = list(map(read_grid, files, each))
    if sheet is not None:
        sheet = sheet.upright([n for g in grids for a in (g.rows, g.columns) for n in a.ids or ()])
    return grids, sheet, options, file_ids


def _for_each(options: Options, file_ids: Sequence[str] | None, n_files: int) -> list[Options]:
    return [attrs.evolve(options, file_id=name) for name in file_ids or ()] or [options] * n_files


def _read(files: list[Path], sheet_path: Path | None, given: Options, options: Options) -> Samples:
    grids, sheet, options, file_ids = _opened(files, sheet_path, options)
    if options.sum_cells and (given.sum_cells or not cells.were_summed(grids, options)):
        sums = cells.summed(files, grids, sheet, options, each=False)
        if isinstance(found := _of_type(sums, 0, given, options), DataError):
            raise found
        return found
    if options.sum_cells:
        # Read again, since the column that named each cell's sample now holds the ids.
        options = without_cell_options(given, options)
        grids, sheet, options, file_ids = _opened(files, sheet_path, options)
        grids[0] = grids[0].with_notice("Took these data to be sums of cells, as the pilot's are.")
    names = file_ids or sample_files.own_names(files)
    each = _for_each(options, file_ids, len(files))
    return _samples(grids, names, sheet, given, options, each)[0]


def _of_type(
    sums: cells.Sums, number: int, given: Options, options: Options
) -> Samples | DataError:
    grid, name = sums.grid(number), sums.cells.types[number]
    had_sheet = bool(options.sheet_columns)
    if sums.sheet is None:
        options = attrs.evolve(options, sheet_columns={})
    samples, (part,) = _samples([grid], [grid.name], sums.sheet, given, options, [options])
    reading = {**samples.reading, **({"cell_type": name} if options.cell_types else {})}
    if had_sheet:
        reading.pop("labels_in_data", None)
    usable = sums.usable(attrs.evolve(samples, reading=reading), part, number)
    return usable or none_has_enough(sums.cells.of_type(name), sums.min_cells)


def _samples(
    grids: list[Grid],
    names: Sequence[str],
    sheet: Sheet | None,
    given: Options,
    options: Options,
    each: Sequence[Options],
) -> tuple[Samples, list[Part]]:
    """`names` are the samples' ids, should each file be one; `each` has the files' options."""
    reused = reuse_notices(given, options)
    numbered = options.remembered.get("dropped_features", ())
    drops = Drops(options.drop, given.drop, grids, options.known_features, numbered)
    cut = with_strand_checked(list(map(drops.applied, grids)), options)
    parts, sample_names = [], list[str]()
    for i, grid in enumerate(cut):
        part = _as_part(grid, names[i], cut[:i] + cut[i + 1 :], sheet, each[i])
        sample_names += () if part.is_one_sample else grids[i].axis(part.direction).names
        # A sample may have another id by now.
        parts.append(attrs.evolve(part, grid=drops.applied(part.grid, part.direction)))
    if given.value_column and not any("value_column" in part.grid.reading for part in parts):
        raise DataError(
            f"--value-column names {given.value_column!r}, but that is not a column of a long "
            "table or of per-sample files, and no column name combines it with a sample id. The "
            f"columns are {listing(grids[0].columns.names, most=12)}."
        )

    parts = absent_rows.completed(without_decoys(parts, options), options)
    samples = labelled(parts, sheet, drops, options)
    # A later stage is cut to the study's features in any case.
    if not (options.known_features or options.sum_cells):
        samples = without_total(samples, options.keep)
    left_out = drops.samples(sample_names)
    settled = _settled(parts, samples, drops)
    if numbered := drops.numbered_features(left_out):
        settled["dropped_features"] = numbered
    samples = attrs.evolve(
        samples,
        notices=(*reused, *drops.notices(), *samples.notices),
        reading=to_remember(options, **settled),
        left_out=() if samples.ids_are_row_numbers else left_out,
    )
    if sheet is not None:
        lookup = partial(entries_in, sheet, attrs.evolve(options, remembered=samples.reading))
        samples = attrs.evolve(samples, sheet=lookup)
    return with_idle_flags_named(with_flagged_named(samples), grids, parts, given, options), parts


def _settled(parts: Sequence[Part], samples: Samples, drops: Drops) -> dict[str, Any]:
    """The choices that reading these files has made."""
    # The next file's row numbers start again, and stand for other samples.
    is_numbered = any(part.samples.are_row_numbers for part in parts)
    drop = [name for name in drops.names if not (is_numbered and name.isdecimal())]
    drop += [name for part in parts for name in part.grid.reading.get("drop", ())]
    found = {key: value for part in parts for key, value in part.grid.reading.items()}
    own = {"drop": list(dict.fromkeys(drop)), "n_features": samples.shape[1]}
    return {**found, **samples.reading, **own}


def _informed(options: Options, files: Sequence[Path], sheet: Sheet | None) -> Options:
    """With what the sheet and the names of the files add."""
    known_ids = {*options.known_features, *options.known_samples}
    if sheet is not None:
        known_ids |= sheet.possible_ids()
    elif options.remembered.get("label_by_file") and options.label_column is None:
        groups = set(map(label_key, options.known_groups))
        if options.need_labels and all(
            label_key(group_of_file(path.name)) in groups for path in files
        ):
            options = attrs.evolve(options, label_by_file=True, need_labels=False)
    columns = {} if sheet is None else sheet.columns
    return attrs.evolve(
        options,
        known_ids=frozenset(known_ids - {""}),
        sheet_columns=columns,
        crowd=crowd_of(sheet, options),
    )


def _as_part(
    grid: Grid, name: str, others: Sequence[Grid], sheet: Sheet | None, options: Options
) -> Part:
    """`name` is the sample's id, should the file be one sample."""
    grid = identify.with_known_features(grid, options)
    single = sample_files.as_one_sample(grid, name, others, sheet, options)
    if single is not None:
        grid, direction = single, str(single.samples_in)
    else:
        grid = identify.with_listed_samples(grid, sheet, options)
        direction, notices = orient(grid, sheet, options, others if options.label_by_file else ())
        grid = grid.with_notice(*notices)
    grid = identify.with_feature_ids(grid, across(direction), options)
    return Part(grid, direction, single is not None).with_annotations(options)
