"""Refusing an R object that is not read, with the lines of R that export its data."""

import json
from collections.abc import Sequence

from twostage.errors import DataError
from twostage.readers.formats.r_serial import RObject

#: By class, the R expressions for the matrix and the sample table of an object `x`.
_EXPORTS = {
    "Seurat": ('SeuratObject::LayerData(x, layer = "counts")', "x[[]]"),
    "EList": ("x$E", "x$targets"),
    "EListRaw": ("x$E", "x$targets"),
    "MAList": ("x$M", "x$targets"),
    "DGEGLM": ("x$counts", "x$samples"),
    "AffyBatch": ("Biobase::exprs(affy::rma(x))", "Biobase::pData(x)"),
    "MultiAssayExperiment": (
        "SummarizedExperiment::assay(x[[1]])",
        "SummarizedExperiment::colData(MultiAssayExperiment::getWithColData(x, 1))",
    ),
}
_EXPORTS["QFeatures"] = _EXPORTS["MultiAssayExperiment"]
_OF_BIOBASE = ("Biobase::exprs(x)", "Biobase::pData(x)")


def class_of(value: RObject) -> str:
    return (value.classes or ["matrix" if "dim" in value.attributes else value.kind])[0][:60]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _loading(file_name: str, place: Sequence[str]) -> list[str]:
    """`place` is the object's name in the file, and then its name in each list around it."""
    name, *inner = place
    within = "".join(f"[[{key if key.isdecimal() else _quoted(key)}]]" for key in inner)
    if not name:
        return [f"x <- readRDS({_quoted(file_name)}){within}"]
    return [f"load({_quoted(file_name)})", f"x <- get({_quoted(name)}){within}"]


def _refusal(problem: str, loading: list[str], matrix: str, sheet: str | None) -> DataError:
    lines = [*loading, f'saveRDS({matrix}, "matrix.rds")']
    lines += [f'write.csv({sheet}, "sheet.csv")'] if sheet else []
    given = "--labels sheet.csv" if sheet else "a sample sheet with --labels"
    code = "".join(f"\n    {line}" for line in lines)
    return DataError(f"{problem} Export it in R, then give matrix.rds and {given}:{code}")


def unread_class(value: RObject, file_name: str, place: Sequence[str]) -> DataError:
    problem = f"{file_name} holds an R object of class {class_of(value)!r}, which is not read."
    loading = _loading(file_name, place)
    for known in filter(None, map(_EXPORTS.get, value.classes)):
        return _refusal(problem, loading, *known)
    if {"assayData", "phenoData"} <= value.attributes.keys():
        return _refusal(problem, loading, *_OF_BIOBASE)
    loading.append("str(x, max.level = 2)  # if the matrix is a part of x, use that part below")
    return _refusal(problem, loading, "as.matrix(x)", None)


def unread_assay(assay: RObject, title: str, file_name: str, place: Sequence[str]) -> DataError:
    """For an assay that is no plain or sparse matrix, such as one kept in an HDF5 file."""
    problem = (
        f"The assay {title!r} of {file_name} is of class {class_of(assay)!r}, and is not stored "
        "as a plain or sparse matrix of numbers."
    )
    key = title if title.isdecimal() else _quoted(title)
    matrix = f"as.matrix(SummarizedExperiment::assay(x, {key}))"
    return _refusal(problem, _loading(file_name, place), matrix, "SummarizedExperiment::colData(x)")
