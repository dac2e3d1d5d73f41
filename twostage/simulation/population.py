"""A population: groups with their means and their noise."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import ArrayMatrix, Floats
from twostage.data.samples import Label, Samples
from twostage.errors import ProtocolError
from twostage.simulation.noise import Correlated, Independent, Noise, Resampled
from twostage.support.checks import check_number

#: Above this, decomposing Σ costs more than drawing in its eigenvectors saves.
_MOST_FEATURES_TO_ROTATE = 2500


def _as_floats(values: Any) -> Floats:
    return np.array(values, dtype=float)


@attrs.frozen(eq=False)
class Group:
    """One group of a `Population`.

    A sample is `mean` + √`scale` × a draw of `noise`, so `scale` multiplies the covariance matrix.
    """

    noise: Noise
    mean: Floats = attrs.field(default=0.0, converter=_as_floats)
    scale: float = 1.0

    def __attrs_post_init__(self) -> None:
        check_number("scale", self.scale, 0)
        shape = self.noise.variances.shape
        if self.mean.shape not in ((), shape):
            raise ProtocolError(f"mean must be one number or {shape[0]:,}; got {self.mean.size:,}.")
        object.__setattr__(self, "mean", np.broadcast_to(self.mean, shape))

    @property
    def trace(self) -> float:
        return self.scale * float(self.noise.variances.sum())


@attrs.frozen(eq=False)
class Response:
    """A numeric response: `slopes` · x plus normal noise with this standard deviation."""

    slopes: Floats = attrs.field(converter=_as_floats)
    deviation: float = 1.0


@attrs.frozen(eq=False)
class Slopes:
    """Each feature's slope on an exposure, which is normal with the standard deviation `sd`.

    Both are on the scale of the model: per `per` units, or after `exposure_transform`. For ranks
    the exposure is `uniform`, with an `sd` of 0.577.
    """

    slopes: Floats = attrs.field(converter=_as_floats)
    sd: float = 1.0
    uniform: bool = False

    def draw(self, n: int, rng: Generator) -> Floats:
        unit = math.sqrt(3) * rng.uniform(-1, 1, n) if self.uniform else rng.standard_normal(n)
        return self.sd * unit


@attrs.frozen(eq=False)
class Population:
    """The groups from which simulated studies draw their samples.

    Parameters
    ----------
    groups : dict of Group
        The groups, by label.
    response : Response or Slopes, optional
        A `Response` for the correlation test, or `Slopes` for a protocol with `exposure`. Both
        take one group.

    Examples
    --------
    >>> from twostage.simulation import decaying
    >>> noise = decaying(400)
    >>> population = Population({"a": Group(noise), "b": Group(noise, mean=0.1, scale=1.5)})
    >>> population.sample({"a": 3, "b": 2}, np.random.default_rng(0))
    <Samples: 5 samples × 400 features; groups: a 3, b 2>
    """

    groups: Mapping[Label, Group]
    response: Response | Slopes | None = None

    def __attrs_post_init__(self) -> None:
        widths = {group.mean.shape for group in self.groups.values()}
        if self.response is not None:
            widths.add(self.response.slopes.shape)
        if len(widths) != 1:
            raise ProtocolError("A population needs groups, all with the same number of features.")

    def sample(self, sizes: Mapping[Label, int], rng: Generator) -> Samples:
        """Draw the given number of samples from each group."""
        width = len(next(iter(self.groups.values())).mean)
        values, response, start = np.empty((sum(sizes.values()), width)), None, 0
        for label, n in sizes.items():
            group, rows = self.groups[label], values[start : start + n]
            np.multiply(group.noise.draw(n, rng), math.sqrt(group.scale), out=rows)
            if group.mean.any():
                rows += group.mean
            start += n
        if isinstance(self.response, Slopes):
            response = self.response.draw(len(values), rng)
            values += np.outer(response, self.response.slopes)
        elif self.response is not None:
            noise = self.response.deviation * rng.standard_normal(len(values))
            response = values @ self.response.slopes + noise
        labels = tuple(label for label, n in sizes.items() for _ in range(n))
        return Samples(ArrayMatrix(values), labels, response=response)

    def squared_covariance(self) -> float:
        if not isinstance(self.response, Response):
            return 0.0
        group = next(iter(self.groups.values()))
        return float(np.square(group.scale * group.noise.times(self.response.slopes)).sum())

    def rotated(self) -> "Population":
        """The same inner products, in coordinates where drawing is cheapest."""
        noises = list({id(group.noise): group.noise for group in self.groups.values()}.values())
        first = noises[0]
        resampled = [noise.rows for noise in noises if isinstance(noise, Resampled)]
        if len(resampled) == len(noises):
            vectors = [*resampled, *(group.mean for group in self.groups.values())]
            if self.response is not None:
                vectors.append(self.response.slopes)
            basis = np.linalg.qr(np.vstack(vectors).T)[0]
            return self._in_basis(basis, lambda noise: Resampled(noise.rows @ basis))
        if (
            len(noises) == 1
            and isinstance(first, Correlated)
            and first.entries.law == "normal"
            and len(first.variances) <= _MOST_FEATURES_TO_ROTATE
        ):
            values, basis = first.eigen
            return self._in_basis(basis, lambda noise: Independent(values, noise.entries))
        return self

    def _in_basis(self, basis: Floats, convert: Callable[[Any], Noise]) -> "Population":
        groups = {
            label: Group(convert(group.noise), group.mean @ basis, group.scale)
            for label, group in self.groups.items()
        }
        response = self.response and attrs.evolve(
            self.response, slopes=self.response.slopes @ basis
        )
        return Population(groups, response)
