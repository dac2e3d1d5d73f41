"""How much of a pseudobulk pilot's variance comes from having sampled only so many cells."""

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.pipeline import Learned, Preprocessing
from twostage.data.samples import READ, Samples

_BANDS = 15
_LEAST_IN_A_BAND = 10
_MOST_VALUES = 1 << 21


@attrs.frozen
class CellSampling:
    """The tuples hold the medians of bands of features, from the lowest mean to the highest."""

    median_cells: float
    min_cells: int
    #: The pilot's samples with enough cells, and those of the same groups without.
    n_usable: int
    n_too_few: int
    #: The mean of the preprocessed values. Empty where those are no logarithms of counts.
    levels: tuple[float, ...] = ()
    #: The variance that more cells would remove.
    variances: tuple[float, ...] = ()
    #: With half of the cells: the change in the mean, and the variance that is added.
    shifts_at_half: tuple[float, ...] = ()
    added_at_half: tuple[float, ...] = ()
    #: Whether the values grow with the cells, as counts do and counts per million do not.
    scale_grows: bool = True
    #: Of the usable samples: those that were left out with the rest of their pair.
    n_unpaired: int = 0

    @property
    def usable_share(self) -> float:
        return self.n_usable / (self.n_usable + self.n_too_few)


def cell_sampling(pilot: Samples, steps: Preprocessing, learned: Learned) -> CellSampling | None:
    """From a preprocessed pilot that still has its `cells`. It does not use the labels' effects."""
    cells = pilot.cells
    if cells is None or pilot.ids is None or not cells.n_cells.keys() >= set(pilot.ids):
        return None
    groups = set(pilot.labels or ())
    is_numeric = all(isinstance(label, float) for label in groups)
    found = CellSampling(
        median_cells=float(np.median([cells.n_cells[name] for name in pilot.ids])),
        min_cells=cells.min_cells,
        n_usable=len(pilot.ids) + cells.n_unpaired,
        n_unpaired=cells.n_unpaired,
        n_too_few=sum(is_numeric or g is None or g in groups for g in cells.too_few.values()),
    )
    if learned.one_read is None or not steps.offset or steps.scale != "none":
        return found
    columns = _columns(pilot, cells.features)
    columns = columns[:: len(columns) * len(pilot.ids) // _MOST_VALUES + 1]
    reads = np.array([cells.halves[name].sum(axis=1) for name in pilot.ids])
    rows = np.flatnonzero(reads.min(axis=1) > 0)
    if len(columns) < _LEAST_IN_A_BAND or len(rows) < 2:
        return found
    counts = np.array([cells.halves[pilot.ids[row]][:, columns] for row in rows])
    scales = np.array(pilot.annotations.get(READ, [1.0] * len(reads)))[rows]
    shares = reads[rows] / reads[rows].sum(axis=1, keepdims=True)
    grows = steps.transform != "log-cpm"
    curves = _curves(counts * scales[:, None, None], shares, steps.offset, 0.5 if grows else 1)
    levels, variances, shifts, added = (tuple(curve.tolist()) for curve in curves)
    return attrs.evolve(
        found,
        levels=levels,
        variances=variances,
        shifts_at_half=shifts,
        added_at_half=added,
        scale_grows=grows,
    )


def _columns(pilot: Samples, features: tuple[str, ...] | None) -> np.ndarray:
    """Where the pilot's features lie among those that were summed."""
    if features is None or pilot.features is None:
        return np.arange(pilot.shape[1]) if pilot.column_numbers is None else pilot.column_numbers
    places = {name: j for j, name in enumerate(features)}
    return np.array([places[name] for name in pilot.features if name in places], dtype=np.intp)


def _curves(halves: Floats, shares: Floats, offset: float, scale_at_half: float) -> Floats:
    """`halves` are normalised counts, samples × 2 × features, with these `shares` of the reads."""
    whole = np.log2(halves.sum(axis=1) + offset)
    alone = halves / shares[:, :, None]
    logs = np.log2(alone + offset)
    # The halves' variances are w/a and w/(1 - a), and their difference has the sum of the two.
    sampling = shares.prod(axis=1) @ np.square(logs[:, 0] - logs[:, 1]) / len(halves)
    # That overstates the cost of fewer cells for faint genes, so each half is taken as a pilot.
    fewer = np.log2(scale_at_half * alone + offset)
    levels = whole.mean(axis=0)
    shifts = fewer.mean(axis=(0, 1)) - levels
    added = fewer.var(axis=0, ddof=1).mean(axis=0) - whole.var(axis=0, ddof=1)
    by_level = np.array([levels, sampling, shifts, added])[:, np.argsort(levels, kind="stable")]
    bands = np.array_split(by_level, min(_BANDS, len(levels) // _LEAST_IN_A_BAND), axis=1)
    return np.column_stack([np.median(band, axis=1) for band in bands])
