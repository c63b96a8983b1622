import enum
import json
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import ConfigError
from pytest_devices.records.judging import Criteria, explain_failure, judge
from pytest_devices.records.model import to_dict


class Colour(enum.Enum):
    RED = "r"


@pytest.mark.parametrize(
    ("value", "criteria", "outcome"),
    [
        (11, {"low": 11, "high": 14}, "pass"),
        (14.0, {"low": 11, "high": 14}, "pass"),
        (14.0001, {"low": 11, "high": 14}, "fail"),
        (-1, {"low": 0}, "fail"),
        (1, {"high": 0}, "fail"),
        (math.nan, {"low": 0}, "fail"),
        (math.nan, {}, "fail"),
        (math.inf, {"low": 0}, "fail"),
        (math.inf, {"equals": math.inf}, "fail"),
        (Decimal("3.3"), {"low": 3.3, "high": 3.3}, "pass"),
        (Decimal("sNaN"), {"low": 0}, "fail"),
        (None, {"low": 0}, "fail"),
        (None, {"equals": 0}, "fail"),
        (None, {"pattern": ".*"}, "fail"),
        (2**70 + 1, {"equals": 2**70}, "fail"),
        (True, {"equals": False}, "fail"),
        ("1", {"equals": 1}, "fail"),
        (b"\x01\xff", {"equals": b"\x01\xff"}, "pass"),
        (Colour.RED, {"equals": Colour.RED}, "pass"),
        ("v1.33", {"pattern": r"v1\.3"}, "fail"),
        ("v1.33", {"pattern": r"v1\.\d+"}, "pass"),
        ([1, 2, 3], {"low": 1, "high": 3}, "pass"),
        ([1, 9, 3], {"low": 1, "high": 3}, "fail"),
        ([1, math.nan], {}, "fail"),
        ([], {"low": 0}, "fail"),
        ([], {"equals": []}, "pass"),
        ((1, 2), {"equals": [1, 2]}, "pass"),
        ([1, 2], {"equals": [1, 2, 3]}, "fail"),
        ([0, 0], {"equals": 0}, "pass"),
        (iter([5]), {"high": 4}, "fail"),
        (3, {"low": -math.inf, "high": math.inf}, "pass"),
    ],
)
def test_outcomes(value, criteria, outcome):
    measurement = judge("x", value, Criteria(**criteria))
    assert measurement.outcome == outcome
    json.dumps(to_dict(measurement), allow_nan=False)


@pytest.mark.parametrize(
    ("value", "criteria", "cause"),
    [
        ("12", {"low": 11}, "Convert it to a number"),
        (True, {"low": 0}, "Convert it to a number"),
        (1, {"low": 5, "high": 2}, "Swap them"),
        (1, {"low": math.nan}, "finite number"),
        (1, {"high": "5"}, "finite number"),
        ("a", {"pattern": "("}, "bad pattern"),
    ],
)
def test_a_mistake_in_the_plan_is_an_error_and_never_a_verdict(value, criteria, cause):
    with pytest.raises(ConfigError, match=cause):
        judge("x", value, Criteria(**criteria))


def test_a_value_with_no_criteria_is_only_recorded():
    assert not judge("x", 5, Criteria()).judged


def test_a_value_in_the_marginal_band_passes_and_is_marked():
    criteria = Criteria(low=0, high=10, marginal_low=1, marginal_high=9)
    judged = [judge("x", value, criteria) for value in (0.5, 5, 11)]
    assert [(each.outcome, each.marginal) for each in judged] == [
        ("pass", True),
        ("pass", False),
        ("fail", False),
    ]


def test_failures_are_explained_in_plain_words():
    limits = Criteria(low=11, high=14, unit="V")
    assert explain_failure(judge("supply", 9.1, limits)) == "supply is 9.1 V; it must be from 11 to 14 V"
    assert "1 of 2 values out of limits, first NaN V" in explain_failure(judge("s", [12, math.nan], limits))


@given(
    st.recursive(
        st.floats() | st.integers() | st.text(st.characters()) | st.binary() | st.decimals(), st.lists
    )
)
def test_any_value_is_stored_as_strict_json(value):
    stored = json.dumps(to_dict(judge("x", value, Criteria())), allow_nan=False, ensure_ascii=False)
    assert "\\u0000" not in stored.encode().decode().replace("\\\\", "")
