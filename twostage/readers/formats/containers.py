"""HDF5 files and Zarr stores, which keep a matrix and its names apart: AnnData and plain arrays."""

import math
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import attrs

from twostage.data.arrays.on_disk import ZarrArray, hdf5_dense, stored_sparse
from twostage.data.pseudobulk import are_counts
from twostage.errors import DataError
from twostage.readers.base.grid import Axis, Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import are_row_numbers, require_title
from twostage.readers.formats import cell_ranger
from twostage.readers.formats.files import archive_members
from twostage.readers.formats.numpy_files import as_texts, checked_matrix, named_arrays
from twostage.readers.formats.row_numbers import with_real_ids
from twostage.support.extras import require
from twostage.support.failures import failures_named
from twostage.support.phrases import listing

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def read_hdf5(path: Path, options: Options) -> Grid:
    h5py = require("h5py", extra="h5ad", purpose="Reading an h5ad or Cell Ranger file")
    with failures_named(path.name, "HDF5"), ExitStack() as stack:
        file = stack.enter_context(h5py.File(path, "r"))
        is_annotated = "obs" in file and "var" in file
        if is_annotated or cell_ranger.matrices_in(file):
            grid = (_annotated if is_annotated else cell_ranger.read_hdf5)(file, path.name, options)
            if options.sum_cells:
                # The cells are read later. The file closes when its matrix is let go.
                stack.pop_all()
            return grid
    raise DataError(
        f"{path.name} is an HDF5 file, but neither AnnData nor a matrix from Cell Ranger. Save it "
        "as h5ad, or as a table."
    )


def is_zarr(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in _ZARR_MARKERS)


def zarr_root(members: list[str]) -> str | None:
    """Where in a zip archive its Zarr store starts, if it holds one and no more."""
    folders = {path.parent for path in map(PurePosixPath, members) if path.name in _ZARR_MARKERS}
    top = min(folders, key=lambda folder: len(folder.parts), default=None)
    if top is None or not all(folder.is_relative_to(top) for folder in folders):
        return None
    return "/".join(top.parts)


def read_zarr(path: Path, options: Options) -> Grid:
    zarr, name = require("zarr", extra="zarr", purpose="Reading a Zarr array"), path.name
    with failures_named(name, "Zarr"):
        if path.is_dir():
            root = zarr.open(path.resolve(), mode="r")
        else:
            store = zarr.storage.ZipStore(path.resolve(), mode="r")
            root = zarr.open(store, path=zarr_root(archive_members(path)), mode="r")
        members = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
        for member in members.values():
            _refuse_pickles(member, name)
        if "obs" in members and "var" in members:
            grid = _annotated(root, name, options)
            vectors = [array for key, array in members.items() if key.startswith("obs/")]
        else:
            if isinstance(root, zarr.Array):
                arrays, grid = {}, Grid(name, checked_matrix(root, name))
            else:
                arrays = dict(root.arrays())
                grid = named_arrays(arrays, name, options)
            notices = (*grid.notices, *_absent_chunks(grid.values, name))
            grid = attrs.evolve(grid, values=ZarrArray(grid.values, name), notices=notices)
            vectors = [array for array in arrays.values() if array.ndim == 1]
        # A vector with no chunk at all is ordinary: it is constant, as an empty mask is.
        begun = [array for array in vectors if getattr(array, "nchunks_initialized", 0)]
        gaps = [notice for array in begun for notice in _absent_chunks(array, name)]
    return grid.with_notice(*gaps[:3])


def _refuse_pickles(node: Any, name: str) -> None:
    codecs = [*getattr(node, "filters", ()), *getattr(node, "compressors", ())]
    if any("pickle" in repr(codec).lower() for codec in codecs):
        raise DataError(f"{name} holds pickled objects, which could run code and are never loaded.")


def _absent_chunks(array: Any, name: str) -> list[str]:
    """Zarr lets a writer omit a chunk that holds only the fill value, so this is no error."""
    if not hasattr(array, "nchunks_initialized"):
        return []
    stored = array.shards or array.chunks
    per_file = math.prod(stored) // math.prod(array.chunks)
    files = math.prod(-(-length // size) for length, size in zip(array.shape, stored, strict=True))
    absent = files - array.nchunks_initialized // per_file
    notice = (
        f"{name} lacks {absent:,} of the {files:,} chunks of {array.path or 'its matrix'}, whose "
        f"cells were read as {array.fill_value or 0}. If they held other values, this copy of the "
        "store is incomplete."
    )
    return [notice] if absent > 0 else []


def _matrix_places(root: Any) -> dict[str, str]:
    """Where each matrix lies, by the name that --layer takes. A layer may be called X or raw."""
    places = {"X": "X", "raw": "raw.X" if "raw.X" in root else "raw/X"}
    places = {layer: at for layer, at in places.items() if at in root and not _is_null(root[at])}
    for layer in root.get("layers", ()):
        places[f"layers/{layer}" if layer in places else layer] = f"layers/{layer}"
    if "layers/raw" in places:
        places["raw/X"] = places.pop("raw")
    return places


def _is_null(stored: Any) -> bool:
    return bool(stored.attrs.get("encoding-type") == "null")


def _chosen_layer(places: dict[str, str], name: str, layer: str | None) -> str:
    if layer is None and "X" not in places:
        remedy = f"Name one of {listing(places)} with --layer." if places else "Write it again."
        raise DataError(f"{name} describes its samples, but holds no matrix X. {remedy}")
    if "raw/X" in places and (layer or "").lower() == "raw":
        raise DataError(
            f"{name} has both a raw matrix and a layer called 'raw'. Give --layer raw/X for the "
            "first, or --layer layers/raw for the second."
        )
    by_place = {at: title for title, at in places.items()}
    title = by_place.get(layer or "X", layer or "X")
    return require_title(title, list(places), flag="--layer", where=name)


def _annotated(root: Any, name: str, options: Options) -> Grid:
    """Read only the matrix and its two tables, not the embeddings and graphs beside them."""
    read = require("anndata.io", extra="h5ad", purpose="Reading AnnData").read_elem
    places = _matrix_places(root)
    layer = _chosen_layer(places, name, options.layer)
    options.heed("layer")
    place = places[layer]
    features = root[place[:-1] + "var" if place.startswith("raw") else "var"]
    rows, columns = _frame_axis(read(root["obs"])), _frame_axis(read(features))
    values, notices = _matrix(root[place], name, options)
    if (len(rows.ids or ()), len(columns.ids or ())) != tuple(values.shape):
        raise DataError(f"In {name}, obs and var do not fit the matrix. Write the file again.")
    columns, renamed = with_real_ids(columns, name, options)
    if options.layer is None and (others := [other for other in places if other != layer]):
        notices.insert(0, f"Read X from {name}; --layer picks one of {listing(others)} instead.")
    grid = Grid(name, values, rows, columns, "rows", (*notices, *renamed))
    if not options.sum_cells:
        return grid
    counts = (other for other, at in places.items() if other != layer and _holds_counts(root[at]))
    return attrs.evolve(grid, counts_layer=next(counts, None))


def _holds_counts(stored: Any) -> bool:
    if hasattr(stored, "shape"):
        return len(stored.shape) == 2 and are_counts((first := stored[:20])[first != 0])
    return "data" in stored and are_counts(stored["data"][:100_000])


def _matrix(stored: Any, name: str, options: Options) -> tuple[Any, list[str]]:
    """An array that stays on disk if it is large, and notices."""
    if not hasattr(stored, "shape"):
        sparse = stored_sparse(stored, name)
        values = sparse if options.sum_cells else sparse.array()
        parts = (stored[part] for part in ("data", "indices", "indptr"))
        return values, [notice for part in parts for notice in _absent_chunks(part, name)][:1]
    dense = hdf5_dense if hasattr(stored, "file") else ZarrArray
    return dense(checked_matrix(stored, name), name), _absent_chunks(stored, name)


def _frame_axis(frame: Any) -> Axis:
    if not hasattr(frame, "columns"):
        raise DataError(
            "The AnnData file has an old format. Write it again with a current version of anndata."
        )
    ids = as_texts(frame.index)
    annotations = {
        str(title): as_texts(column.astype(object).where(column.notna(), ""))
        for title, column in frame.items()
    }
    return Axis(ids, annotations, are_row_numbers=are_row_numbers(ids))
