"""The table of gene sets, and the sentences about it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.gene_sets.matching import Membership
from twostage.support.phrases import count, percent, series
from twostage.support.tables import Table

GENE_SETS_FILE = "gene-sets.csv"
LEADING = "The leading gene sets"
_TOP_FEATURES, _SETS_IN_HEADLINE, _SETS_SHOWN = 5, 3, 10
_LONGEST_NAME = 48


def top_features(sets: Membership, strengths: Floats, is_up: np.ndarray | None = None) -> list[str]:
    """Per set: its features of the greatest strength; or of the lowest, unless it `is_up`."""
    order = np.argsort(-np.nan_to_num(strengths), kind="stable")
    # By columns and back is a counting sort, which leaves each set's features in that order.
    ranked = sets.matrix.tocsc()[:, order].tocsr()
    steps = np.minimum(np.arange(_TOP_FEATURES), sets.sizes[:, None] - 1)
    places = ranked.indptr[:-1, None] + steps
    if is_up is not None:
        places = np.where(is_up[:, None], places, ranked.indptr[1:, None] - 1 - steps)
    labels = sets.labels[order[ranked.indices[places]]].tolist()
    return [" ".join(own[:size]) for own, size in zip(labels, sets.sizes.tolist(), strict=True)]


def sorted_rows(columns: Iterable[Any], *keys: np.ndarray) -> list[tuple[Any, ...]]:
    """By the first key, then the next. NaN becomes an empty cell."""
    order = np.lexsort(keys[::-1])

    def cells(values: Any) -> list[Any]:
        if not isinstance(values, np.ndarray):
            return [values[i] for i in order.tolist()]
        is_blank = np.isnan(values) if values.dtype.kind == "f" else False
        return np.where(is_blank, None, values)[order].tolist()  # type: ignore[call-overload]

    return list(zip(*map(cells, columns), strict=True))


def by_comparison(table: Table) -> dict[str, list[dict[str, Any]]]:
    """Its rows as records, in their order. The key is empty if it has no comparisons."""
    found: dict[str, list[dict[str, Any]]] = {}
    for row in table.rows:
        record = dict(zip(table.columns, row, strict=True))
        found.setdefault(record.get("comparison", ""), []).append(record)
    return found


def has_changed(record: dict[str, Any], fdr: float) -> bool:
    return record["q"] is not None and record["q"] <= fdr


def sets_headline(table: Table, fdr: float) -> str:
    """How many sets changed, how many of those are enriched, and which lead."""
    parts = by_comparison(table)
    if not parts:
        return "No gene set had enough measured features to be tested."
    most = _SETS_IN_HEADLINE if len(parts) == 1 else 1
    sentences: list[str] = []
    for comparison, records in parts.items():
        found = [record for record in records if has_changed(record, fdr)]
        text = (
            f"{f'{len(found):,}' if found else 'None'} of {count(len(records), 'gene set')} changed"
        )
        text += f" in {comparison}" if len(parts) > 1 else ""
        if "enriched" not in table.columns:
            text += f" at a false discovery rate of {percent(fdr)}"
        elif found:
            n = sum(record["enriched"] for record in found)
            text += f", and {n or 'none'} of those {'are' if n > 1 else 'is'} enriched"
            text += "" if sentences else " (changed more than the other features)"
            found = found[: n or None]
        named = [
            f"{r['set']} ({r['direction']})" if r["direction"] else r["set"] for r in found[:most]
        ]
        leading = f" The leading set{'s are' if len(named) > 1 else ' is'} {series(named)}."
        sentences.append(f"{text}.{leading if named else ''}")
    return " ".join(sentences)


def leading_sets(table: Table) -> dict[str, Table | None]:
    """For a terminal: each comparison's first rows, under a sentence."""
    parts, found = by_comparison(table), dict[str, Table | None]()
    shown = [
        c for c in ("size", "direction", "q", "enriched", "top_features") if c in table.columns
    ]
    for comparison, records in parts.items():
        rows = [
            (_shortened(r["set"]), *(_briefly(column, r[column]) for column in shown))
            for r in records[:_SETS_SHOWN]
        ]
        title = f"{LEADING}{f' in {comparison}' if len(parts) > 1 else ''}:"
        found[title] = Table(("set", *shown), rows).with_rest(len(records) - len(rows))
    return found


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _briefly(column: str, cell: Any) -> Any:
    if column == "enriched":
        return "yes" if cell else "no"
    return " ".join(cell.split(" ")[:3]) if column == "top_features" else cell
