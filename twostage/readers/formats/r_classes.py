"""Where Bioconductor's classes keep their matrices, their sample table and their feature table."""

from typing import NamedTuple

import numpy as np

from twostage.readers.formats.r_serial import NULL, RObject
from twostage.readers.formats.r_values import is_matrix, is_table


class Experiment(NamedTuple):
    """The parts of an object that holds measurements together with their description."""

    assays: dict[str, RObject]
    samples: RObject = NULL
    features: RObject = NULL
    #: Ids that the class puts in place of those of its matrices.
    sample_ids: RObject = NULL
    feature_ids: RObject = NULL
    samples_in: str = "columns"
    #: Whether R ties the tables to the matrix by their row names. Otherwise it does so by order.
    is_joined_by_name: bool = False
    #: Whether it holds size factors, normalisation factors or offsets.
    is_normalized: bool = False


def as_experiment(value: RObject) -> Experiment | None:
    """None for an object of any other class."""
    # A file does not say what a class extends, so this large family is known by its slots.
    if {"assays", "colData"} <= value.attributes.keys():
        return _summarized_experiment(value)
    for name, parts_of in _READERS.items():
        if name in value.classes:
            return parts_of(value)
    return None


def _summarized_experiment(value: RObject) -> Experiment:
    stored = value["assays"]
    # Until Bioconductor 3.10 the assays were a field of a reference class.
    fields = (stored if stored.kind == "environment" else stored[".xData"]).members()
    assays = fields.get(".->data", fields.get("data", stored["data"]))["listData"].members()
    ids, features = value["NAMES"], value["elementMetadata"]
    if ranges := value.attributes.get("rowRanges", value.attributes.get("rowData")):
        # A GRangesList has a partitioning, and a GRanges has ranges.
        ids = ranges.attributes.get("partitioning", ranges["ranges"])["NAMES"]
        features = ranges["elementMetadata"]
    samples = value["colData"]
    is_normalized = "sizeFactor" in samples["listData"].members()
    is_normalized |= not assays.keys().isdisjoint(("normalizationFactors", "avgTxLength"))
    return Experiment(
        assays, samples, features, samples["rownames"], ids, is_normalized=is_normalized
    )


def _dge_list(value: RObject) -> Experiment:
    parts = value.members()
    samples = parts.get("samples", NULL)
    columns = samples.members()
    factors = columns.get("norm.factors", NULL)
    is_normalized = "offset" in parts or (factors.kind == "double" and np.any(factors.data != 1))
    # edgeR puts all samples in a group called 1 when it is given no groups.
    if columns.get("group", NULL)["levels"].strings() == ["1"]:
        del columns["group"]
        titles = {"names": RObject("character", list(columns))}
        samples = RObject("list", list(columns.values()), samples.attributes | titles)
    assays = {"counts": parts["counts"]} if "counts" in parts else {}
    return Experiment(assays, samples, parts.get("genes", NULL), is_normalized=bool(is_normalized))


def _expression_set(value: RObject) -> Experiment:
    assays = dict(sorted(value["assayData"].members().items()))
    return Experiment(assays, value["phenoData"]["data"], value["featureData"]["data"])


def _otu_table(value: RObject) -> Experiment:
    assays = {"otu_table": value} if is_matrix(value) else {}
    direction = "columns" if assays and value["taxa_are_rows"].data[0] else "rows"
    return Experiment(assays, samples_in=direction, is_joined_by_name=True)


def _phyloseq(value: RObject) -> Experiment:
    taxonomy = value["tax_table"] if is_table(value["tax_table"]) else NULL
    return _otu_table(value["otu_table"])._replace(samples=value["sam_data"], features=taxonomy)


_READERS = {
    "DGEList": _dge_list,
    "ExpressionSet": _expression_set,
    "phyloseq": _phyloseq,
    "otu_table": _otu_table,
}
