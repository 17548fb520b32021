"""A day with gates, on the page."""

from datetime import date

import pytest

from capfirm import PlantData, demo
from capfirm.plant.file import load_plant
from capfirm.reports.day import day_document
from capfirm.reports.html import render
from capfirm.studies.backtest import backtest_day
from tests.reports.reading import charts_of, series_of, text_of

DAY = date(2012, 6, 2)


@pytest.fixture(scope="module")
def record():
    plant = load_plant(demo.ISLAND_FILE).with_settings(scenarios={"count": 3})
    data = PlantData(demo.demo_data().pv.loc["2012-05-10":"2012-06-04"])
    return backtest_day(plant, data, DAY, causal=False)


def test_each_revision_is_drawn_from_its_gate_on_over_what_binds(record):
    series = series_of(charts_of(render(day_document(record)))["Revisions at the gates"])
    day_ahead, dawn, morning, afternoon, binding = (each["values"] for each in series.values())

    assert list(series)[:2] == ["Day-ahead", "Gate at 04:00, for 06:00 on"]
    assert [each.count(None) for each in (day_ahead, dawn, morning, afternoon)] == [0, 24, 48, 64]
    assert binding == day_ahead[:24] + dawn[24:48] + morning[48:64] + afternoon[64:]
    assert binding != day_ahead


def test_the_day_says_what_the_gates_earned(record):
    before = record.settlement.day_ahead_net_eur["ideal"]
    after = record.settlement.accounts["ideal"].total.net_eur
    text = text_of(render(day_document(record)))
    assert f"Ideal controller {before:,.2f} {after:,.2f} {after - before:,.2f}" in text
    assert "From Day-ahead, kW Nominated, kW" in text


def test_the_evening_peak_is_shaded(record):
    series = series_of(charts_of(render(day_document(record)))["Nomination and export"])
    values = series["Window: €0.3/kWh, at least 400 kW"]["values"]
    assert [at for at, value in enumerate(values) if value is not None] == list(range(76, 84))
