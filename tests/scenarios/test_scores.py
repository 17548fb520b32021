from datetime import UTC, datetime

import numpy as np
import pytest

from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile, score
from tests.scenarios.weather import DAY


def flat_scenarios(levels_kw, probabilities):
    pv_kw = np.outer(levels_kw, np.ones(96))
    return ScenarioSet(pv_kw, np.array(probabilities), "history", "", 0, datetime.now(UTC))


def test_scores_match_a_hand_calculation_and_skip_night_and_gaps(plant):
    measured_kw = np.full(96, np.nan)
    measured_kw[[0, 48, 49]] = 5000, 200, 600  # midnight does not count
    scores = score(plant, [(DAY, flat_scenarios([500, 100], [0.25, 0.75]), measured_kw)])
    assert (scores.periods, scores.bias, scores.coverage) == (2, -0.5, 0.5)
    # Mean distances of 150 and 400 kW, less half of the mean 150 kW between scenarios
    assert scores.crps_kw == pytest.approx((75 + 325) / 2)


def test_nothing_measured_has_no_scores_and_no_energy_has_no_bias(plant):
    scenarios = flat_scenarios([10], [1.0])
    assert score(plant, []) is None
    assert score(plant, [(DAY, scenarios, np.full(96, np.nan))]) is None
    for next_to_nothing_kw in (0.0, 0.001):
        scores = score(plant, [(DAY, scenarios, np.full(96, next_to_nothing_kw))])
        assert (scores.bias, scores.energy_error) == (None, None)


def test_errors_of_a_days_energy_do_not_cancel_as_the_bias_does(plant):
    outcomes = [(DAY, flat_scenarios([kw], [1.0]), np.full(96, 100.0)) for kw in (80, 120)]
    scores = score(plant, outcomes)
    assert (scores.bias, scores.energy_error) == pytest.approx((0, 0.2))


@pytest.mark.parametrize(("level", "expected_kw"), [(0.1, 1), (0.3, 3), (0.31, 4), (0.9, 9)])
def test_a_quantile_is_the_least_value_that_reaches_its_level(level, expected_kw):
    pv_kw = np.arange(10, 0, -1)[:, None]
    assert quantile(pv_kw, np.full(10, 0.1), level) == [expected_kw]
