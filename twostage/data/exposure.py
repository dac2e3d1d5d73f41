"""A numeric variable whose slope is tested in each feature, such as age or a dose."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Samples
from twostage.errors import DataError, ProtocolError
from twostage.support.checks import check_choice, check_number
from twostage.support.phrases import exact, listing

TRANSFORMS = ("log2", "rank")
LEAST_FOR_A_SLOPE = 4
_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


@attrs.frozen
class Exposure:
    """How a column of the sample sheet enters the model. Its values are the samples' labels."""

    name: str
    #: A slope is the change over this many units.
    per: float = 1.0
    transform: str | None = None
    #: In the population to be sampled, on the scale of the model; None if it is not known.
    sd: float | None = None

    @classmethod
    def checked(
        cls, name: str | None, per: float, transform: str | None, sd: float | None = None
    ) -> "Exposure | None":
        """From the keys `exposure`, `per`, `exposure_transform` and `exposure_sd`."""
        per = check_number("per", per, 1e-30, 1e30)
        if transform is not None:
            check_choice("exposure_transform", transform, TRANSFORMS)
        if name is None:
            keys = {"per": per != 1, "exposure_transform": transform, "exposure_sd": sd}
            if idle := [key for key, is_set in keys.items() if is_set]:
                raise ProtocolError(
                    f"{idle[0]} goes with exposure. Name the numeric column to test, such as "
                    'exposure = "age" (--exposure).'
                )
            return None
        if sd is not None and transform == "rank":
            raise ProtocolError("Ranks vary alike in every population. Remove exposure_sd.")
        found = cls(name, per, transform, sd and sd / per)
        if per != 1 and transform is not None:
            raise ProtocolError(
                f'With exposure_transform = "{transform}", a slope is {found.unit}. Remove per.'
            )
        return found

    @property
    def unit(self) -> str:
        """What a slope refers to: 'per 10 units of age'."""
        steps = "unit" if self.per == 1 else f"{exact(self.per)} units"
        named = {"log2": "doubling", "rank": "interquartile range"}
        return f"per {named.get(self.transform or '', steps)} of {self.name}"

    def refuse_dates(self, values: Sequence[float]) -> None:
        if len(values) >= LEAST_FOR_A_SLOPE and all(_DATE.fullmatch(f"{v:.12g}") for v in values):
            raise DataError(
                f"The values of {self.name!r} look like dates, such as {values[0]:.0f}, whose "
                "differences are not numbers of days. Give the days since a fixed date instead."
            )

    def as_given(self, column: Floats) -> Floats:
        """Values of the sample sheet that would give this `column`, or for ranks its order."""
        return np.exp2(column) if self.transform == "log2" else column * self.per

    def column(self, samples: Samples) -> Floats:
        """The samples' values on the scale of the model, where a slope is the change over 1."""
        values = samples.response
        assert values is not None
        if self.transform == "rank":
            _, codes, ties = np.unique(values, return_inverse=True, return_counts=True)
            # Half of the samples lie between the quartiles. Ties share their mean rank.
            return 2 * (np.cumsum(ties) - ties / 2)[codes] / len(values)
        if self.transform is None:
            return values / self.per
        if rows := np.flatnonzero(values <= 0).tolist():
            raise DataError(
                f"{self.name!r} is zero or negative for {listing(map(samples.sample_name, rows))}, "
                'and so has no logarithm. Use exposure_transform = "rank", or put a positive '
                "number in the sample sheet, such as half the detection limit."
            )
        return np.log2(values)


def refuse_beside_exposure(**keys: object) -> None:
    """Refuse those of the keys that are set, all of which concern groups."""
    if given := [key for key, value in keys.items() if value is not None]:
        raise ProtocolError(
            "With exposure, a slope is tested in all samples, and there are no groups. Remove "
            f"{given[0]}. To adjust for groups, name their column as a covariate."
        )
