"""The paper's generator."""

from datetime import timedelta

import numpy as np
import pytest

from capfirm.errors import InputError
from capfirm.plant import days
from tests.plants import make_plant
from tests.scenarios.weather import DAY, draw, made_up, on_days, with_pv


def relative_errors(plant, data, sigma):
    measured_kw = data.pv["pv_kw"].loc[days.periods(plant, DAY)].to_numpy()
    scenarios = draw(plant, data, method="ideal", count=5000, sigma=sigma)
    return scenarios.pv_kw[:, measured_kw > 20] / measured_kw[measured_kw > 20] - 1


@pytest.mark.parametrize(("minutes", "correlation"), [(15, 0.9), (60, 0.9**4)])
def test_errors_have_the_papers_mean_variance_and_autocorrelation(minutes, correlation):
    plant = make_plant(contract={"period_minutes": minutes})
    errors = relative_errors(plant, made_up(plant, count=1), sigma=0.07)
    assert errors.mean() == pytest.approx(0, abs=0.004)
    assert errors.var() == pytest.approx(5.26 * 0.07**2, rel=0.03)
    for lag in (1, 2):
        measured = np.corrcoef(errors[:, lag:].ravel(), errors[:, :-lag].ravel())[0, 1]
        assert measured == pytest.approx(correlation**lag, abs=0.015)


def test_clipping_at_zero_adds_the_documented_bias(plant, data):
    errors = relative_errors(plant, data, sigma=0.5)
    assert errors.min() == -1
    assert errors.mean() == pytest.approx(0.121, abs=0.02)


def test_without_noise_every_scenario_is_the_measured_day_and_labelled_hindsight(plant, data):
    scenarios = draw(plant, data, method="ideal", sigma=0, count=2)
    measured_kw = data.pv["pv_kw"].loc[days.periods(plant, DAY)].to_numpy()
    assert scenarios.pv_kw == pytest.approx(np.array([measured_kw] * 2), abs=1e-3)
    assert scenarios.hindsight
    assert "hindsight" in scenarios.reason


def test_the_seed_follows_the_plant_and_the_day(plant, data):
    first, again = draw(plant, data, method="ideal"), draw(plant, data, method="ideal")
    other_plant = draw(plant.model_copy(update={"name": "other"}), data, method="ideal")
    other_day = draw(plant, data, DAY - timedelta(days=1), method="ideal")
    assert np.array_equal(first.pv_kw, again.pv_kw)
    assert not np.array_equal(first.pv_kw, other_plant.pv_kw)
    assert len({first.seed, other_plant.seed, other_day.seed}) == 3


@pytest.mark.parametrize("measured_hours", [0, 13])
def test_a_day_that_is_not_measured_is_refused(plant, data, measured_hours):
    unmeasured = data.pv.index >= days.day_start(plant, DAY) + timedelta(hours=measured_hours)
    with pytest.raises(InputError, match=f"needs the measured PV of {DAY}"):
        draw(plant, with_pv(data, unmeasured, np.nan), method="ideal")


def test_a_gap_is_estimated_and_not_taken_for_zero(plant, data):
    gap = data.pv.index.isin(data.pv.index[on_days(plant, data.pv.index, 0, 0)][50:56])
    scenarios = draw(plant, with_pv(data, gap, np.nan), method="ideal", sigma=0)
    assert scenarios.pv_kw[0, 50:56] == pytest.approx(data.pv["pv_kw"][gap].to_numpy(), rel=0.4)
    assert "6 unmeasured periods" in scenarios.reason
