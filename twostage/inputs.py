"""Turning the arrays and frames that Python users hold into `Samples`."""

from typing import Any

import attrs
import numpy as np

from twostage.matrix import ArrayMatrix
from twostage.samples import Samples


def as_samples(X: Any, y: Any = None) -> Samples:
    """Samples from an array or frame with samples in rows, and labels or a label column's name."""
    labels = None if y is None else tuple(np.asarray(y).tolist())
    if isinstance(X, Samples):
        return X if y is None else attrs.evolve(X, labels=labels)
    return Samples(ArrayMatrix(X if hasattr(X, "shape") else np.asarray(X)), labels)
