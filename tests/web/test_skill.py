"""The page shows how good the scenarios were, and what the forecast added."""

from datetime import date, timedelta

import pytest

from capfirm.demo import demo_data
from capfirm.jobs.context import JobContext
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle
from capfirm.plant.days import periods
from capfirm.scenarios.plant_data import PlantData
from capfirm.store import plants
from capfirm.studies.backtest import backtest
from capfirm.studies.backtest_results import collect_and_score
from tests.reports import fleet
from tests.reports.reading import text_of
from tests.web.test_page import MARCH, browse

DAYS = [date(2012, 3, 5), date(2012, 3, 6)]


def test_a_month_scores_its_scenarios_and_has_nothing_to_compare_without_a_forecast(week_db):
    month = text_of(browse().get(MARCH).text)
    assert "Skill of the scenarios" in month
    assert "Days by method: history 4." in month  # neither hindsight nor the unsettled day
    assert "Compare the forecast" not in month
    assert "Nothing to compare" in text_of(browse().get(f"{MARCH}/forecast").text)


@pytest.fixture
def pv():
    return demo_data().pv.loc[periods(fleet.golden(), date(2012, 2, 15), DAYS[-1])]


def test_the_forecast_is_compared_with_what_a_backtest_from_history_scores(db, pv):
    plant = fleet.golden()
    plants.register(db, plant, fleet.NOW)
    fleet.store_rows(db, plant, "pv", pv)
    perfect = pv[["pv_kw"]].clip(lower=0).rename_axis("time").reset_index()
    perfect["issued_at"] = perfect["time"].dt.floor("D") - timedelta(hours=30)
    fleet.store_rows(db, plant, "forecast", perfect)
    context = JobContext(db, plant, lambda: fleet.NOW)
    for day in DAYS:
        nominate(context, day)
        settle(context, day)
    _, history = collect_and_score(plant, backtest(plant, PlantData(pv), DAYS, workers=1))

    assert f'href="{MARCH}/forecast"' in browse().get(MARCH).text
    view = text_of(browse().get(f"{MARCH}/forecast").text)
    assert "Over 2 days planned from a forecast" in view
    assert f" {history.crps_kw:,.1f} Within P10" in view
    assert "The forecast cut the CRPS by" in view
