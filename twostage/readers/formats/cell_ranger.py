"""Counts from 10x Genomics' Cell Ranger: a Matrix Market file with side files, or HDF5."""

from collections import Counter
from pathlib import Path
from typing import Any

from twostage.data.arrays.on_disk import StoredSparse
from twostage.errors import DataError
from twostage.readers.base.grid import Axis, Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import find_title, require_title
from twostage.readers.formats.files import is_litter, read_bytes
from twostage.readers.formats.matrix_market import read_matrix
from twostage.readers.formats.numpy_files import as_texts
from twostage.support.phrases import by_group, count, listing
from twostage.support.textfile import decode_text

_GENES = "Gene Expression"
#: Other programs put a chromosome or a position where Cell Ranger puts the type.
_MOST_TYPES = 8


def matrix_in(folder: Path) -> Path:
    found = sorted(p for p in folder.glob("*.mtx*") if p.name.endswith((".mtx", ".mtx.gz")))
    found = [path for path in found if not is_litter(path.name)]
    if len(found) > 1:
        names = listing(path.name for path in found)
        raise DataError(f"{folder.name} holds several matrices: {names}. Name the one to read.")
    if not found:
        raise DataError(
            f"{folder.name} is a folder, but is neither a Zarr store nor a single 10x matrix. "
            "Name the data file."
        )
    return found[0]


def read_matrix_market(path: Path, name: str, options: Options) -> Grid:
    """A .mtx file, named by the barcodes and features beside it where there are any."""
    values, notices = read_matrix(read_bytes(path), path.name)
    features, barcodes = _side_file(path, "features", "genes"), _side_file(path, "barcodes")
    if not features and not barcodes:
        return Grid(name, values, notices=tuple(notices))
    sides = zip((features, barcodes), values.shape, ("feature", "barcode"), strict=True)
    for listed, length, kind in sides:
        if len(listed) != length:
            raise DataError(
                f"{path.name} declares {count(length, kind)}, but {len(listed):,} are listed in "
                f"the file beside it. Put the {kind}s.tsv of the same run in its folder."
            )
    ids, symbols, types = ([[*row, "", ""][j] for row in features] for j in range(3))
    kept, of_types = _of_one_type(types, name, options)
    rows, columns = _features(ids, symbols, kept), Axis([row[0] for row in barcodes])
    values = values if kept is None else values[kept]
    return Grid(name, values, rows, columns, "columns", (*notices, *of_types))


def _side_file(matrix: Path, *stems: str) -> list[list[str]]:
    prefix = matrix.name.rpartition("matrix")[0]
    for stem in stems:
        for ending in (".tsv", ".tsv.gz"):
            if (path := matrix.with_name(prefix + stem + ending)).exists():
                lines = filter(str.strip, decode_text(read_bytes(path), path.name).split("\n"))
                return [[cell.strip() for cell in line.split("\t")] for line in lines]
    return []


def matrices_in(file: Any) -> list[str]:
    """One group called 'matrix' or, before version 3, one for each genome."""
    parts = {"barcodes", "data", "indices", "indptr", "shape"}
    return [key for key, group in file.items() if hasattr(group, "keys") and parts <= set(group)]


def read_hdf5(file: Any, name: str, options: Options) -> Grid:
    key, *others = genomes = matrices_in(file)
    if others and options.layer is None:
        raise DataError(f"{name} has several genomes: {listing(genomes)}. Name one with --layer.")
    if others:
        key = require_title(options.layer or "", genomes, flag="--layer", where=name)
    if find_title(options.layer or "", genomes):
        options.heed("layer")
    group = file[key]

    def texts(*places: str) -> list[str]:
        return next((as_texts(group[place][:]) for place in places if place in group), [])

    ids, barcodes = texts("features/id", "genes"), texts("barcodes")
    symbols, types = texts("features/name", "gene_names"), texts("features/feature_type")
    shape = tuple(group["shape"][:].tolist())
    if shape != (len(ids), len(barcodes)) or not {len(symbols), len(types)} <= {0, len(ids)}:
        raise DataError(f"In {name}, features and barcodes do not fit the matrix. Copy it again.")
    kept, notices = _of_one_type(types, name, options)
    stored = StoredSparse(group, shape[::-1], name, by_row=True, kept=kept)
    if options.sum_cells:
        return Grid(name, stored, Axis(barcodes), _features(ids, symbols, kept), "rows", notices)
    # Read as its transpose, a large matrix is laid out for blocks of features.
    values = stored.array().transpose()
    return Grid(name, values, _features(ids, symbols, kept), Axis(barcodes), "columns", notices)


def _features(ids: list[str], symbols: list[str], kept: list[int] | None) -> Axis:
    rows = range(len(ids)) if kept is None else kept
    annotations = {"symbol": [symbols[i] for i in rows]} if any(symbols) else {}
    return Axis([ids[i] for i in rows], annotations)


def _of_one_type(
    types: list[str], name: str, options: Options
) -> tuple[list[int] | None, tuple[str, ...]]:
    """The features to keep, None for all. Antibody tags, guides and peaks have their own scales."""
    sizes, wanted = Counter(types), options.layer
    is_mixed = "" not in sizes and 1 < len(sizes) <= _MOST_TYPES
    if is_mixed or find_title(wanted or "", ["all", *types[:1]]):
        options.heed("layer")
    if not is_mixed:
        return None, ()
    choice = wanted or (_GENES if _GENES in sizes else "all")
    choice = require_title(choice, [*sizes, "all"], flag="--layer", where=name)
    kept = None if choice == "all" else [i for i, kind in enumerate(types) if kind == choice]
    read = "all of them" if kept is None else f"{choice!r} alone"
    return kept, (
        f"{name} has features of several types ({by_group(sizes)}). Read {read}; --layer names a "
        "type, or 'all'.",
    )
