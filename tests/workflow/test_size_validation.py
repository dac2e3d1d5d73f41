"""The sample size that confirms a classifier's targets."""

from itertools import count
from pathlib import Path

import pytest
from scipy.stats import binom, binomtest

import twostage as ts
from tests.commands import run


def chance(n, target, expected):
    def bound(k):
        return binomtest(k, n, alternative="less").proportion_ci(0.9).high

    return binom.cdf(next(k for k in count() if bound(k) > target) - 1, n, expected)


def test_it_is_the_least_size_at_which_every_target_is_likely_confirmed():
    found = ts.size(error_rate={"a": 0.2, "b": 0.3}, expected_error=0.05)
    both = [chance(n, 0.2, 0.05) * chance(n, 0.3, 0.05) for n in range(1, found.per_group + 1)]
    assert max(both[:-1]) < 0.8 <= both[-1] == pytest.approx(found.power)
    assert ts.size(error_rate=0.1, expected_error=0).per_group == 22
    fixed = ts.size(error_rate=0.1, expected_error=0.03, samples=50)
    assert fixed.power == pytest.approx(chance(50, 0.1, 0.03) ** 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error_rate": 0.1, "expected_error": 0.1}, "clearly below"),
        ({"error_rate": 10, "expected_error": 3}, "write 0.1"),
        ({"expected_error": 0.03}, "Give both"),
        ({"error_rate": 0.1, "expected_error": 0.03, "cv": 0.4}, "Leave out cv"),
        ({"error_rate": {"a": 0.1}, "expected_error": 0.03}, "two or more groups"),
        ({"error_rate": {"a": 0.1, "b": 0.1}, "expected_error": {"a": 0}}, "the same groups"),
    ],
)
def test_what_cannot_be_answered_is_refused(arguments, message):
    with pytest.raises(ts.ProtocolError, match=message):
        ts.size(**arguments)


def test_a_classifiers_protocol_is_offered_only_what_it_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text('procedure = "classify"\nsizing = "calibrated"\nerror_rates = 0.1')
    message = run("size --protocol p.toml", 1)
    assert "--like" in message and "--expected-error" in message and "--cv" not in message
    assert run("size --protocol p.toml --expected-error 0.03 --json")["per_group"] == 78
    output = run("size --error-rate a=0.1 --error-rate b=0.2 --expected-error 0.03 --power 0.9")
    run(output.rpartition("Next: twostage ")[2])
    assert ts.Study.load("my-study").procedure.error_rates == {"a": 0.1, "b": 0.2}
