"""Preprocessing for a panel, whose new samples hold too few features for size factors.

The panel is trained and cross-validated on what it will get later: values that are not normalised.
"""

from typing import Any

import attrs

from twostage.data.preprocessing.pipeline import Preprocessing, as_preprocessing
from twostage.errors import ProtocolError


class LoadingLeftIn(Preprocessing):
    """Steps that give log abundances, and leave each sample's loading for a panel to cancel."""

    __slots__ = ()


def for_panel(preprocessing: Any, max_features: int | None) -> Preprocessing:
    """The steps to take with `max_features`, and without it the steps as given."""
    steps = as_preprocessing(preprocessing)
    keys = attrs.asdict(steps, recurse=False)
    if max_features is None:
        return Preprocessing(**keys) if isinstance(steps, LoadingLeftIn) else steps
    is_log = steps.takes_logarithm or steps.is_logarithmic
    if steps.transform == "log-cpm" or (steps.needs_every_feature and not is_log):
        raise ProtocolError(
            "With max_features, new samples hold only the panel, so they cannot be normalised by "
            "all features. The panel cancels each sample's depth or loading on the log scale "
            'instead: set values = "counts", "intensities" or "log2", and remove normalize and '
            "transform."
        )
    if is_log and steps.scale != "none":
        raise ProtocolError(
            "A panel standardises its features itself, and after scale its coefficients would no "
            "longer cancel each sample's loading. Remove scale, or max_features."
        )
    keys["normalize"] = "none"
    return LoadingLeftIn(**keys) if is_log else steps
