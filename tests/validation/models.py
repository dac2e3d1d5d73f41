"""Pieces that the papers' populations share."""

import os
from itertools import product
from pathlib import Path

import numpy as np

from twostage.classifiers.approximation import Geometry
from twostage.data.arrays.matrix import Floats
from twostage.simulation import Group, Population


def public_data(name: str) -> tuple[Floats, np.ndarray]:
    with np.load(Path(os.environ["TWOSTAGE_SHARED"]) / "data" / f"{name}.npz") as arrays:
        return arrays["X"].astype(float), arrays["y"]


def principal_coordinates(X: Floats) -> Floats:
    """The same distances between the samples, in far fewer columns."""
    left, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return left * singular


def block_of(p: int, start: int, stop: int, value: float = 1.0) -> Floats:
    """A mean vector that is zero outside one run of features."""
    mean = np.zeros(p)
    mean[start:stop] = value
    return mean


def squared_trace(group: Group) -> float:
    return group.scale**2 * float(np.square(group.noise.matrix()).sum())


def true_geometry(population: Population) -> Geometry:
    groups = list(population.groups.values())
    matrices = [group.scale * group.noise.matrix() for group in groups]
    gaps = np.array([[first.mean - second.mean for second in groups] for first in groups])
    products = [np.vdot(first, second) for first, second in product(matrices, matrices)]
    return Geometry(
        traces=np.array([group.trace for group in groups]),
        products=np.reshape(products, (len(groups), -1)),
        distances=(gaps**2).sum(axis=2),
        directional=np.array([gap @ own @ gap.T for gap, own in zip(gaps, matrices, strict=True)]),
    )
