"""Preprocessing that is declared in the protocol, learned on the pilot, and applied alike later."""

import attrs

from twostage.data.arrays.matrix import Floats, Indices, Matrix
from twostage.data.preprocessing import steps
from twostage.data.preprocessing.profile import ValueProfile
from twostage.data.preprocessing.size_factors import Reference
from twostage.data.preprocessing.survey import Survey, take_probe, take_survey
from twostage.errors import Grave, ProtocolError
from twostage.support.checks import check_choice, check_integer, check_number
from twostage.support.phrases import number


@attrs.frozen(kw_only=True)
class Preprocessing:
    """Steps that are learned on the pilot and applied to every sample.

    They run in the order of the parameters, but for ``half-minimum``, which comes first.

    Parameters
    ----------
    normalize : {"none", "median-ratio"}
        Divide each sample by the median of its ratios to the pilot's geometric means.
    min_count : float, optional
        Keep features whose pilot mean, after `normalize` and before `transform`, is at least this.
    transform : {"none", "log2", "log-cpm"}
        ``log2`` is log₂(x + offset). ``log-cpm`` first scales each sample to a total of 10⁶.
    offset : float
    missing : {"error", "drop", "mean", "half-minimum"}
        ``drop`` leaves out features with a gap in the pilot. ``mean`` keeps them. Under both, the
        gaps that remain, now or later, get the pilot's mean of that feature. ``half-minimum`` is
        for raw intensities: gaps and zeros get half the feature's least positive pilot value.
    min_mean : float, optional
        Keep features whose pilot mean, after the transform, is at least this.
    top_variance : int, optional
        Keep this many features: those that vary most in the pilot.
    scale : {"none", "unit-variance"}
        Divide each feature by its standard deviation in the pilot; constant ones are left out.

    Examples
    --------
    >>> Preprocessing(transform="log-cpm", min_mean=1).missing
    'error'
    """

    normalize: str = "none"
    min_count: float | None = None
    transform: str = "none"
    offset: float = 1.0
    missing: str = "error"
    min_mean: float | None = None
    top_variance: int | None = None
    scale: str = "none"

    def __attrs_post_init__(self) -> None:
        check_choice("normalize", self.normalize, ("none", "median-ratio"))
        if self.min_count is not None:
            least = check_number("min_count", self.min_count, 0, include_low=True)
            object.__setattr__(self, "min_count", least)
        check_choice("transform", self.transform, ("none", "log2", "log-cpm"))
        object.__setattr__(self, "offset", check_number("offset", self.offset, 0, include_low=True))
        check_choice("missing", self.missing, ("error", "drop", "mean", "half-minimum"))
        check_choice("scale", self.scale, ("none", "unit-variance"))
        if self.min_mean is not None:
            object.__setattr__(self, "min_mean", check_number("min_mean", self.min_mean))
        if self.top_variance is not None:
            check_integer("top_variance", self.top_variance, 1)
        if self.transform == "none" and self.offset != 1:
            raise ProtocolError('offset has no effect without transform = "log2" or "log-cpm".')
        if self.normalize != "none" and self.transform == "log-cpm":
            raise ProtocolError(
                'transform = "log-cpm" would undo normalize = "median-ratio", as it scales each '
                'sample anew. Use transform = "log2" with it.'
            )

    @property
    def needs_every_feature(self) -> bool:
        """Whether each sample is scaled by all its features, so that none may go unmeasured."""
        return self.normalize != "none" or self.transform == "log-cpm"

    def describe(self) -> list[str]:
        """A phrase for each step, in order.

        Examples
        --------
        >>> Preprocessing(transform="log-cpm").describe()
        ['scaling each sample to counts per million', 'taking log₂(x + 1)']
        """
        return [step.describe() for step in sequence(self)]


def sequence(keys: Preprocessing) -> list[steps.Step]:
    """The steps that the keys ask for, in order."""
    normalised = keys.normalize != "none"
    possible = (
        # A limit of detection lies on the scale of the instrument, so this precedes any rescaling.
        steps.HalfMinimum() if keys.missing == "half-minimum" else None,
        steps.MedianRatio() if normalised else None,
        None if keys.min_count is None else steps.MinCount(keys.min_count, normalised),
        steps.CountsPerMillion() if keys.transform == "log-cpm" else None,
        None if keys.transform == "none" else steps.Logarithm(keys.offset),
        steps.DropGaps() if keys.missing == "drop" else None,
        None if keys.min_mean is None else steps.MinMean(keys.min_mean),
        None if keys.top_variance is None else steps.TopVariance(keys.top_variance),
        steps.FillMean() if keys.missing in ("drop", "mean") else None,
        None if keys.scale == "none" else steps.UnitVariance(),
    )
    return [step for step in possible if step is not None]


@attrs.frozen(eq=False)
class Learned:
    """What the pilot taught. The arrays run over the kept features."""

    #: The kept columns of the pilot as given; None for all.
    kept: Indices | None = None
    fill: Floats | None = None
    deviations: Floats | None = None
    half_minimum: Floats | None = None
    #: The share of the pilot's values that were filled in; None if none was.
    gap_shares: Floats | None = None
    reference: Reference | None = None
    #: For counts whose logarithm is taken: what one read of a typical sample adds to x in it.
    one_read: float | None = None

    def input_columns(self, columns: Indices | None) -> Indices | None:
        """Translate positions among the kept features to columns of the pilot as given."""
        if self.kept is None or columns is None:
            return columns if self.kept is None else self.kept
        return self.kept[columns]


def looks_like_counts(values: Matrix, survey: Survey | None = None) -> bool:
    """Judged from a few hundred features."""
    return ValueProfile((survey.probe if survey else take_probe(values)).values).counts


def depth_warnings(values: Matrix, keys: Preprocessing, survey: Survey | None = None) -> list[str]:
    """Warn of raw counts whose totals differ between samples, unless the steps allow for that."""
    if keys.needs_every_feature or values.shape[1] < 20:
        return []
    if not looks_like_counts(values, survey):
        return []
    totals = (survey or take_survey(values)).totals
    if not totals.max() > 1.3 * totals.min():
        return []
    return [
        Grave(
            f"The values look like raw counts with unequal depth: sample totals run from "
            f"{number(totals.min())} to {number(totals.max())}. Depth would pass for biology. "
            'Under [preprocessing], set normalize = "median-ratio" and transform = "log2", or '
            'else transform = "log-cpm".'
        )
    ]
