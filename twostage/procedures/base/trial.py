"""What a procedure tells the simulator, and what the simulator tells it."""

from collections.abc import Callable
from typing import Any

import attrs

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label, Samples


@attrs.frozen
class Scenario:
    """A state of nature in which to try a planned study. With no effect set, groups are alike."""

    #: Completes "If ...".
    name: str
    #: Between every pair of group means.
    squared_distance: float = 0
    #: Whether the means differ along the leading eigenvectors, or as they did in the pilot.
    worst_direction: bool = False
    #: None leaves each group its own total variance.
    trace_difference: float | None = None
    #: With the response; None where there is no response.
    squared_covariance: float | None = None
    #: The shift of each of a few features; in units of √(σ₁² + σ₂²) if `standardised`.
    feature_shift: float = 0
    standardised: bool = False
    #: If set, this share of the features has `feature_shift`, and all keep the pilot's levels.
    changed_share: float | None = None


@attrs.frozen(eq=False)
class Truth:
    """The population behind a simulated study."""

    means: dict[Label, Floats]
    traces: dict[Label, float]
    squared_covariance: float
    #: Draws samples of a group that the study has not seen.
    new_samples: Callable[[Label], Samples]
    #: Per feature: its slope on an exposure.
    slopes: Floats | None = None


@attrs.frozen(kw_only=True)
class Trial:
    """How to try a procedure in simulation."""

    #: From the study's plan, if it has one, to the states of nature that its guarantee speaks of.
    scenarios: Callable[[Any], list[Scenario]] = lambda plan: [Scenario("the groups are alike")]
    #: From one run's first plan, its result and the truth, to how it fared by each measure.
    score: Callable[[Any, Any, Truth], dict[str, float]] = lambda plan, result, truth: {}
    #: The promised value of each measure that has one.
    promises: dict[str, float] = attrs.Factory(dict)
