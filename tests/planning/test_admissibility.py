from decimal import Decimal

import numpy as np
import pytest

from capfirm.errors import InadmissibleError
from capfirm.planning.admissibility import check_admissible, limits_kwh
from capfirm.planning.problem import build_problem
from capfirm.planning.rounding import round_nominations
from capfirm.plant.conditions import conditions_of
from tests.planning.cases import (
    LONG_DAY,
    ORDINARY_DAY,
    SHORT_DAY,
    assert_passes_both_checks,
    random_case,
)
from tests.plants import make_plant


def flat(level_kwh, **changes):
    """96 nominations; `at_40=3` changes period 40."""
    return [changes.get(f"at_{period}", level_kwh) for period in range(96)]


def rounded(plant, wanted_kwh):
    return round_nominations(
        build_problem(conditions_of(plant, ORDINARY_DAY), np.zeros(96)), np.array(wanted_kwh)
    )


@pytest.mark.parametrize(("day", "first"), [(ORDINARY_DAY, 76), (SHORT_DAY, 72), (LONG_DAY, 80)])
def test_a_window_keeps_its_local_hours_when_the_clock_changes(day, first):
    limits = limits_kwh(conditions_of(make_plant("contract-cre-evening"), day))
    assert limits.least == [0] * first + [100] * 8 + [0] * 12
    assert limits.ramp == [Decimal("37.5")] * first + [75] * 8 + [Decimal("37.5")] * 12
    assert set(limits.most) == {500}


@pytest.mark.parametrize(
    ("on_the_limit", "past_it", "message"),
    [
        (flat(1.9, at_40=4.4), flat(1.9, at_40=4.400001), r"T10:00:00\+01:00 .* ramp limit of 2.5"),
        (flat(2.5, at_95=0), flat(2.500001, at_95=0), "T23:45.* ramp limit"),
        (flat(500), flat(500, at_0=500.000001), "T00:00.* above the export limit"),
        (flat(0), flat(0, at_3=-0.000001), "below the least"),
        (flat(0), flat(0, at_3=float("nan")), "not a number"),
        (flat(0), flat(0, at_3=float("inf")), "not a number"),
        (flat(Decimal(1)), flat(Decimal(1))[:92], "92 values, but 2019-02-15 has 96"),
        (flat(0, at_1=2.5000004), flat(0, at_1=2.5000006), "2.500001 kWh"),
    ],
)
def test_a_limit_may_be_reached_but_not_passed(on_the_limit, past_it, message):
    check_admissible(make_plant(), ORDINARY_DAY, on_the_limit)
    with pytest.raises(InadmissibleError, match=message):
        check_admissible(make_plant(), ORDINARY_DAY, past_it)


def test_the_ramp_between_two_periods_is_the_later_one_s():
    plant = make_plant("contract-cre-evening")
    check_admissible(plant, ORDINARY_DAY, [25] * 76 + [100] * 8 + [62.5] * 12)
    with pytest.raises(InadmissibleError, match=r"T21:00.* ramp limit of 37\.5"):
        check_admissible(plant, ORDINARY_DAY, [25] * 76 + [100] * 8 + [25] * 12)
    with pytest.raises(InadmissibleError, match=r"T19:00.* below the least nomination, 100"):
        check_admissible(plant, ORDINARY_DAY, flat(99.999999))


def test_rounding_keeps_a_full_ramp_unless_floats_would_misjudge_it():
    assert rounded(make_plant(), flat(0, at_40=9))[40] == 2.5
    assert rounded(make_plant(), flat(1.9, at_40=9))[40] == 4.399999


def test_a_window_may_ask_for_the_whole_export_limit():
    window = {"from": "19:00", "to": "21:00", "min_nomination_kw": 100 / 3}
    plant = make_plant(contract={"export_limit_kw": 100 / 3, "windows": [window]})
    nominations_kwh = rounded(plant, flat(0))
    assert nominations_kwh[76] == 8.333333
    check_admissible(plant, ORDINARY_DAY, nominations_kwh)


@pytest.mark.parametrize("seed", range(60))
def test_any_series_is_rounded_to_an_admissible_one_that_then_stays(seed):
    plant, day, pv_kw, _ = random_case(seed)
    problem = build_problem(conditions_of(plant, day), pv_kw)
    walk = np.random.default_rng(seed).normal(size=pv_kw.shape[1]).cumsum()
    nominations_kwh = round_nominations(problem, (0.3 + 0.1 * walk) * problem.most_kwh)
    assert_passes_both_checks(plant, day, nominations_kwh)
    assert round_nominations(problem, nominations_kwh).tolist() == nominations_kwh.tolist()
