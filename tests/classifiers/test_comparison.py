"""Whether one rule is clearly better than another, against a bootstrap of the paired gains."""

import numpy as np
import pytest
from scipy.stats import norm

from twostage.classifiers.comparison import is_clearly_better


def smoothed_errors(scores, y):
    """The least score wins. A margin is smoothed by half the margins' spread within groups."""
    own = np.eye(scores.shape[1], dtype=bool)[y]
    margins = np.where(own, np.inf, scores).min(axis=1) - scores[own]
    spread = np.sqrt(np.mean([margins[y == group].var() for group in y]))
    return norm.cdf(-margins / (spread / 2))


@pytest.mark.parametrize("sizes", [(20, 40), (20, 25, 30)])
def test_a_gain_is_clear_from_two_and_a_half_standard_errors(rng, sizes):
    y, verdicts = np.repeat(range(len(sizes)), sizes), []
    own = np.eye(len(sizes))[y]
    for rival_strength in np.linspace(0.5, 2, 60):
        scores, rival = (rng.normal(-s * own) for s in (2, rival_strength))
        gains = smoothed_errors(rival, y) - smoothed_errors(scores, y)
        resampled = np.mean(
            [rng.choice(gains[y == g], (1000, n)).mean(axis=1) for g, n in enumerate(sizes)], axis=0
        )
        z = resampled.mean() / resampled.std()
        # The bootstrap cannot decide a case on the boundary, and a gain under 5% never counts.
        if abs(z - 2.5) > 0.3 and resampled.mean() > 0.06:
            assert is_clearly_better(scores, rival, y) == (z > 2.5)
            verdicts.append(z > 2.5)
    assert set(verdicts) == {False, True}
