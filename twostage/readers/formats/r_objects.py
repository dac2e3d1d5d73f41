"""R's data files: choosing the object, and the assay within it, that is to be read."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from twostage.errors import DataError
from twostage.readers.base.grid import Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import find_title, require_title
from twostage.readers.formats import r_exports, r_grids, r_serial, r_values
from twostage.readers.formats.r_classes import Experiment, as_experiment
from twostage.readers.formats.r_serial import RObject
from twostage.readers.tables.sheets import Sheet
from twostage.support.failures import failures_named
from twostage.support.phrases import listing

#: The assays that hold the measurements themselves, where others are derived from them.
_MAIN_ASSAYS = ("counts", "exprs")


class _Found(NamedTuple):
    """An object in a file, or one assay of it."""

    #: The object's name in the file, and then its name in each list around it.
    place: tuple[str, ...]
    value: RObject
    experiment: Experiment | None = None
    assay: str = ""

    @property
    def name(self) -> str:
        return "/".join(filter(None, self.place))

    @property
    def full_name(self) -> str:
        return "/".join(filter(None, (self.name, self.assay)))

    @property
    def is_data(self) -> bool:
        value = self.value
        return bool(self.experiment) or r_values.is_table(value) or r_values.is_matrix(value)


def _objects(members: dict[str, RObject], place: tuple[str, ...] = ()) -> Iterator[_Found]:
    """A plain list, such as tximport or GEOquery returns, is searched like the file itself."""
    for name, value in members.items():
        if value.kind == "list" and value.data and value.classes in ([], ["list"]):
            yield from _objects(value.members(), (*place, name))
        else:
            yield _Found((*place, name), value, as_experiment(value))


def _load(path: Path, options: Options) -> list[_Found]:
    file = r_serial.load(path, options.encoding or options.remembered.get("encoding"))
    if file.has_unmarked_text:
        options.heed("encoding")
    if not file.objects:
        raise DataError(f"{path.name} holds no R objects. Save it again.")
    return list(_objects(file.objects))


def read_grid(path: Path, options: Options) -> Grid:
    name = path.name
    with failures_named(name, "R data"):
        objects = _load(path, options)
        found, notices, warnings = _chosen(objects, name, options)
        if found.experiment is None:
            grid = r_grids.plain_grid(found.value, name, options)
        elif r_values.is_matrix(assay := found.experiment.assays[found.assay]):
            grid = r_grids.experiment_grid(found.experiment, assay, name, options)
        else:
            raise r_exports.unread_assay(assay, found.assay, name, found.place)
    return grid.with_notice(*notices).with_warning(*warnings)


def _chosen(
    objects: list[_Found], name: str, options: Options
) -> tuple[_Found, list[str], list[str]]:
    """The matrix or table to read, with notices and warnings."""
    layer, warnings = options.layer, []
    matrices = [
        found._replace(assay=assay)
        for found in objects
        if found.is_data
        for assay in (found.experiment.assays if found.experiment else [""])
    ]
    named = [] if layer is None else _named(layer, matrices)
    if not named:
        _refuse_other_classes(objects, matrices, name, layer)
    titles = _titles(matrices)
    if layer is not None and not named:
        if layer == options.remembered.get("layer"):
            # The object of a later stage may well have another name than the pilot's.
            named = _named(layer.rpartition("/")[2], matrices)
            if not named and len(matrices) == 1:
                named = matrices
                warnings.append(
                    f"The pilot was read from --layer {layer!r}, which {name} does not have. Read "
                    "its only matrix; check that it holds the same kind of values."
                )
        if not named:
            require_title(layer, list(filter(None, titles)), flag="--layer", where=name)
    options.heed("layer")
    left = named or matrices
    if len(left) > 1 and len({found.place for found in left}) == 1:
        left = [found for found in left if found.assay in _MAIN_ASSAYS][:1] or left
    if len(left) > 1:
        raise DataError(
            f"{name} holds several matrices or tables: {listing(_titles(left), most=12)}. Name "
            "the one with the measurements with --layer."
        )
    found = left[0]
    own = titles.pop(matrices.index(found))
    notices = []
    if len(named) != 1 and titles:
        notices.append(f"Read {own!r} from {name}; --layer picks one of {listing(titles)} instead.")
    elif layer is None and len(objects) > 1:
        notices.append(f"Read {found.name!r}, the only matrix or table in {name} that can be read.")
    return found, notices, warnings


def _titles(matrices: Sequence[_Found]) -> list[str]:
    """What --layer calls each. An assay needs its object's name only where there are several."""
    is_one = len({found.place for found in matrices}) == 1
    return [found.assay or found.name if is_one else found.full_name for found in matrices]


def _named(layer: str, matrices: Sequence[_Found]) -> list[_Found]:
    """Those that `layer` names: in full, by their object, by their last name, or by their list."""
    for titles in (
        [found.full_name for found in matrices],
        [found.name for found in matrices],
        [found.assay or found.place[-1] for found in matrices],
        [found.name.partition("/")[0] for found in matrices],
    ):
        if title := find_title(layer, list(dict.fromkeys(titles))):
            return [found for found, own in zip(matrices, titles, strict=True) if own == title]
    return []


def _refuse_other_classes(
    objects: Sequence[_Found], matrices: Sequence[_Found], name: str, layer: str | None
) -> None:
    """If --layer names an object that is not read, or if the file has no other."""
    others = [] if layer is None else _named(layer, objects)
    if others or not matrices:
        # Beside a few settings and functions, the data are most likely an S4 object or a list.
        found = max(others or objects, key=lambda f: (f.value.kind == "S4", f.value.kind == "list"))
        if found.experiment:
            raise DataError(f"The {r_exports.class_of(found.value)} in {name} holds no matrix.")
        raise r_exports.unread_class(found.value, name, found.place)


def read_sheet(path: Path, options: Options) -> Sheet:
    """A data frame, the sample table of an experiment, or else a vector of labels."""
    name = path.name
    with failures_named(name, "R data"):
        objects = {
            found.name: found.experiment.samples if found.experiment else found.value
            for found in _load(path, options)
        }
        usable = {t: v for t, v in objects.items() if r_values.is_frame(v) or r_values.is_vector(v)}
        if options.worksheet is not None:
            flag = "--labels-worksheet"
            titles = [require_title(options.worksheet, list(usable), flag=flag, where=name)]
            options.heed("labels_worksheet")
        else:
            titles = [title for title, value in usable.items() if r_values.is_frame(value)]
            titles = titles or [t for t, value in usable.items() if not r_values.is_matrix(value)]
        if len(titles) == 1:
            return r_grids.as_sheet(usable[titles[0]], name)
    if titles:
        raise DataError(
            f"{name} holds several objects that could be the sample sheet: {listing(titles)}. "
            "Name one with --labels-worksheet."
        )
    raise DataError(
        f"{name} holds no data frame or vector of labels. In R, write the sample table with "
        'write.csv(samples, "sheet.csv"), and give that file with --labels.'
    )
