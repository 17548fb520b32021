import os
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from capfirm.errors import CapfirmError, InputError
from capfirm.fallback import Fallback
from capfirm.planning.ladder import plan_day
from capfirm.plant.days import days_between, planning_time
from capfirm.pv.sun import sky
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.summary import summarise
from capfirm.studies.backtest import backtest
from capfirm.studies.backtest_results import results_as_json
from capfirm.studies.parallel import parallel_map
from tests.plants import make_plant
from tests.settlement.cases import cloudy_kw, frame

PLANT = make_plant("contract-cre-evening", scenarios={"count": 8})
FIRST, LAST = date(2021, 9, 20), date(2021, 11, 1)
DAYS = days_between(date(2021, 10, 30), LAST)  # the clocks go back on the second
PV = frame(PLANT, cloudy_kw(PLANT, 3, FIRST, LAST)[0], first=FIRST, last=LAST)
DATA = PlantData(PV)


def simulate(plant=PLANT, data=DATA, days=DAYS, workers=1, **more):
    return list(backtest(plant, data, days, workers=workers, **more))


def without_day(day):
    return PlantData(PV[PV.index.tz_convert(PLANT.zone).date != day])


def test_any_number_of_workers_gives_the_same_numbers_in_day_order():
    alone, together = simulate(), simulate(days=reversed(DAYS), workers=2)
    assert [record.day for record in together] == DAYS
    for one, other in zip(alone, together, strict=True):
        assert np.array_equal(one.plan.nominations_kwh, other.plan.nominations_kwh)
        assert one.settlement.accounts == other.settlement.accounts


def forecasts_of(pv, lead):
    """Returns each day's true sky as irradiance, issued `lead` before that day is planned."""
    clear = sky(PLANT, pv.index)
    clearness = (pv["pv_kw"] / clear["clear_pv_kw"]).fillna(0)
    issued = [planning_time(PLANT, day) - lead for day in pv.index.tz_convert(PLANT.zone).date]
    ghi = (clearness * clear["clear_ghi_w_m2"]).to_numpy()
    return pd.DataFrame({"issued_at": issued, "time": pv.index, "ghi_w_m2": ghi})


@pytest.mark.parametrize("method", ["history", "forecast"])
def test_nothing_after_the_planning_time_changes_a_nomination(method):
    plant, day = PLANT.with_settings(scenarios={"method": method}), DAYS[0]
    forecasts = forecasts_of(PV, timedelta(hours=2))
    late = forecasts_of(PV, -timedelta(seconds=1)).assign(ghi_w_m2=0.0)
    late = late[late["issued_at"] > planning_time(plant, day)]
    ended = PV.index + timedelta(minutes=15) <= planning_time(plant, day)

    def planned(pv_kw, forecasts):
        (record,) = simulate(
            plant, PlantData(PV.assign(pv_kw=pv_kw), forecasts), [day], causal=False
        )
        assert record.scenarios.method == method
        return record.plan.nominations_kwh

    usual = planned(PV["pv_kw"], forecasts)
    other_future = planned(PV["pv_kw"].where(ended, 0.0), pd.concat([forecasts, late]))
    other_past = planned(PV["pv_kw"].where(~ended, 0.5 * PV["pv_kw"]), forecasts)
    assert np.array_equal(usual, other_future)
    assert not np.allclose(usual, other_past)


@pytest.mark.parametrize("method", ["auto", "ideal"])
def test_a_day_without_measurements_is_nominated_and_left_unsettled(method):
    plant = PLANT.with_settings(scenarios={"method": method})
    records = simulate(plant, without_day(DAYS[1]), DAYS[:2], causal=False)
    assert len(records[1].plan.nominations_kwh) == 100
    assert not records[1].scenarios.hindsight
    summary = summarise(records)
    assert (summary.settled_days, summary.unsettled_days) == ((DAYS[0],), (DAYS[1],))
    if method == "ideal":
        assert (summary.hindsight_days, summary.degraded_days) == ((DAYS[0],), (DAYS[1],))


def test_the_oracle_alone_gives_the_same_oracle_and_needs_no_scenarios():
    data = without_day(DAYS[1])
    alone, full = simulate(data=data, planner="oracle"), simulate(data=data, causal=False)
    assert summarise(alone).billed.money == summarise(full).totals["oracle"].money
    assert list(summarise(full).totals) == ["oracle", "ideal"]
    assert [record.scenarios for record in alone] == [None] * 3
    assert alone[1].plan is None


def test_a_deterministic_planner_expects_more_from_a_higher_quantile():
    low, mean, high = (
        simulate(days=DAYS[:1], planner=planner, causal=False)[0].plan.objective_eur
        for planner in ("p10", "mean", "p90")
    )
    assert low > mean > high


@pytest.mark.parametrize("wrong", [{"planner": "p100"}, {"planner": "median"}, {"workers": 0}])
def test_a_wrong_argument_is_refused_before_any_day_is_run(wrong):
    with pytest.raises(InputError, match=r"; (use|ask)"):
        backtest(PLANT, DATA, DAYS, **wrong)


def test_no_days_give_no_records():
    assert simulate(days=[], workers=None) == []


@pytest.mark.parametrize("workers", [1, 2])
def test_each_call_has_one_blas_thread(workers):
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info()}

    assert list(parallel_map(threads, [np.ones(1)] * 2, workers)) == [{1}, {1}]


def test_a_workers_error_reaches_the_caller_as_it_is():
    def refuse(item):
        raise InputError("no good")

    with pytest.raises(InputError, match=r"^no good$"):
        list(parallel_map(refuse, [1, 2], 2))


def test_a_killed_worker_is_an_error_and_not_a_hang():
    with pytest.raises(CapfirmError, match="killed"):
        list(parallel_map(lambda _: os.kill(os.getpid(), signal.SIGKILL), [1, 2], 2))


def test_a_plain_script_needs_no_main_guard_and_may_stop_early(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from capfirm.studies.parallel import parallel_map\n"
        "print(list(parallel_map(lambda x: x * x, range(4), 2)))\n"
        "for first in parallel_map(abs, range(-500, 0), 2):\n"
        "    break\n"
        "print(first)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[0, 1, 4, 9]\n500\n", "")


def test_workers_end_when_their_parent_is_killed():
    script = (
        "import os, signal, time\n"
        "from capfirm.studies.parallel import parallel_map\n"
        "for _ in parallel_map(time.sleep, [0, 100, 100], 2):\n"
        "    os.kill(os.getpid(), signal.SIGKILL)\n"
    )
    # The workers hold the same pipes, so this returns only once they have all ended.
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.returncode == -signal.SIGKILL


def test_ctrl_c_ends_busy_workers_without_a_traceback(tmp_path):
    script = (
        "import os, signal, time\n"
        "from capfirm.studies.parallel import parallel_map\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def work(interrupts):\n"
        "    os.mkdir(str(interrupts))\n"
        "    if interrupts:\n"
        "        while not os.path.exists('False'):\n"
        "            time.sleep(0.01)\n"
        "        os.killpg(0, signal.SIGINT)\n"
        "    time.sleep(1000)\n"
        "try:\n"
        "    list(parallel_map(work, [False, True], 2))\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        capture_output=True,
        timeout=120,
        start_new_session=True,
    )
    assert (done.stdout, done.stderr) == (b"stopped\n", b"")


@pytest.mark.parametrize("planner", ["stochastic", "oracle"])
def test_a_day_that_no_solver_can_settle_is_left_unsettled_and_the_backtest_goes_on(planner):
    hurried = PLANT.with_settings(solver={"name": "highs", "time_limit_s": 1e-9})
    records = simulate(hurried, planner=planner)
    assert [record.day for record in records] == DAYS
    for record in records:
        assert record.settlement is None
        assert (record.plan is None) == (planner == "oracle")
        assert "time_limit_s" in record.unsettled_because


def test_an_unmeasured_day_says_why_it_is_unsettled():
    first, second = simulate(data=without_day(DAYS[1]), days=DAYS[:2])
    assert first.unsettled_because is None
    assert "0% of its daylight is measured" in second.unsettled_because


def test_a_fallback_of_the_day_ahead_plan_or_an_early_gate_outlives_a_sound_last_gate(monkeypatch):
    gates = [{"at": "10:00", "from": "12:00"}, {"at": "14:00", "from": "16:00"}]
    troubles = [Fallback("The day before", "coped"), Fallback("At the first gate", "coped")]
    faults = iter([{"fallbacks": (each,), "seconds": 7.0} for each in troubles] + [{}])
    monkeypatch.setattr(
        "capfirm.studies.backtest.plan_day",
        lambda *given, **more: replace(plan_day(*given, **more), **next(faults)),
    )

    records = simulate(PLANT.with_settings(contract={"gates": gates}), days=DAYS[:1], causal=False)

    summary = summarise(records)
    assert summary.degraded_days == (DAYS[0],)
    listed = results_as_json(records, {"stochastic": summary}, None)["fallbacks"]
    assert [each["cause"] for each in listed] == [
        f"In an earlier revision: {each.cause}" for each in troubles
    ]
    assert summary.mean_solve_seconds == 7


def test_a_day_is_planned_from_all_the_history_that_scenarios_can_use():
    first = DAYS[0] - timedelta(days=420)
    pv = frame(PLANT, cloudy_kw(PLANT, 3, first, LAST)[0], first=first, last=LAST)

    (record,) = simulate(data=PlantData(pv), days=DAYS[:1], causal=False)

    drawn = draw_scenarios(PLANT, DAYS[0], PlantData(pv), planning_time(PLANT, DAYS[0]))
    assert record.scenarios.reason == drawn.reason
    assert np.array_equal(record.scenarios.pv_kw, drawn.pv_kw)
