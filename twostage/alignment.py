"""Lining up the features of new data with those a study or a classifier was built on."""

import numpy as np

from twostage.errors import DataError
from twostage.matrix import Indices
from twostage.names import match_features
from twostage.phrases import count, listing
from twostage.samples import Samples


def align_features(
    samples: Samples,
    features: tuple[str, ...] | None,
    n_features: int,
    needed: Indices | None = None,
) -> Samples:
    """Return the `needed` reference features (all by default), in the reference's order."""
    if features is not None and samples.features is not None:
        columns, notices = match_features(features, samples.features, needed)
        return samples.take_columns(columns).with_notice(*notices)

    wanted = np.arange(n_features) if needed is None else needed
    numbers = _column_numbers(samples.features, n_features)
    if numbers is not None:
        missing = [column for column in wanted if column not in numbers]
        if missing:
            raise DataError(
                f"The data lack {count(len(missing), 'feature')}: columns {listing(missing)}. "
                "Give every column that the study uses."
            )
        return samples.take_columns([numbers[column] for column in wanted])

    if features is not None or samples.features is not None:
        samples = samples.with_notice(
            "Only one of the two stages has feature ids, so features were matched by position."
        )
    if samples.shape[1] == n_features:
        return samples if needed is None else samples.take_columns(needed)
    if samples.shape[1] == len(wanted):
        return samples
    subset = "" if len(wanted) == n_features else f", or just the {len(wanted):,} in use"
    raise DataError(
        f"The data have {count(samples.shape[1], 'feature')} and there are no ids to match by. "
        f"Give all {n_features:,} features in their original order{subset}, with samples in rows."
    )


def _column_numbers(names: tuple[str, ...] | None, n_features: int) -> dict[int, int] | None:
    """Columns picked out of an unnamed data frame keep their numbers as names."""
    if names is None or not all(name.isdecimal() and int(name) < n_features for name in names):
        return None
    return {int(name): position for position, name in enumerate(names)}
