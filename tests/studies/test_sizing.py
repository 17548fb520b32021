from datetime import date

import numpy as np
import pytest
from typer.testing import CliRunner

from capfirm.cli.main import app
from capfirm.demo import PLANT_FILE, demo_data, demo_plant
from capfirm.errors import InputError
from capfirm.plant.days import days_between, periods
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.backtest import backtest_day
from capfirm.studies.simulations import with_battery
from capfirm.studies.sizing import Sizing, size_battery
from capfirm.studies.sizing_report import sizing_document
from tests.plants import make_plant
from tests.reports.reading import charts_of, rows_of

DAYS = days_between(date(2012, 2, 9), date(2012, 2, 10))
RANGE = ["--from", "2012-02-09", "--to", "2012-02-10", "--workers", "1"]
PAPER_SIZES_KWH = np.array([0, 250, 500, 1000, 2000])
PAPER_GAINS_EUR = np.array([0, 49, 72, 94, 128]) * 1000


def cautions(study):
    return " ".join(notice.text for notice in sizing_document(study).notices)


def test_the_papers_table_gives_356_kwh():
    sizing = Sizing(PAPER_SIZES_KWH, PAPER_GAINS_EUR, capex_eur_per_kwh=100, years=15)
    assert round(sizing.parabola_best_kwh) == 356
    assert sizing.break_even_eur_per_kwh == pytest.approx(248)
    assert sizing.parabola_eur(PAPER_SIZES_KWH[:3]) == pytest.approx(PAPER_GAINS_EUR[:3])
    assert sizing.best_kwh == 250  # 24 k€ after CAPEX, against 22 k€ for 500 kWh


def test_above_the_break_even_price_no_battery_is_best():
    sizing = Sizing(PAPER_SIZES_KWH, PAPER_GAINS_EUR, capex_eur_per_kwh=249, years=15)
    assert (sizing.parabola_best_kwh, sizing.best_kwh) == (0, 0)


@pytest.mark.parametrize(
    ("gains", "best"), [([0, 200, 500], None), ([0, 200, 400], None), ([0] * 3, 0)]
)
def test_a_parabola_that_does_not_bend_down_has_no_peak(gains, best):
    assert Sizing(np.array([0, 1, 2]), np.array(gains), 100, 15).parabola_best_kwh == best


def test_gains_are_scaled_from_the_days_simulated_to_the_life():
    sizing = Sizing.of({100: 13, 0: 10, 50: 12}, days=10, capex_eur_per_kwh=1, years=4)
    assert sizing.gains_eur == pytest.approx([0, 2 * 146.1, 3 * 146.1])


def test_a_battery_is_scaled_with_its_powers_and_levels_but_not_its_losses():
    changes = {"min_soc_kwh": 100, "initial_soc_kwh": 200, "charge_kw": 500}
    battery = with_battery(make_plant(battery=changes | {"charge_efficiency": 0.9}), 500).battery
    assert (battery.min_soc_kwh, battery.initial_soc_kwh) == (50, 100)
    assert (battery.charge_kw, battery.discharge_kw, battery.charge_efficiency) == (250, 500, 0.9)


def test_a_plant_without_a_battery_is_given_one_that_empties_in_an_hour():
    battery = with_battery(make_plant("no-battery"), 300).battery
    assert (battery.capacity_kwh, battery.charge_kw, battery.discharge_kw) == (300, 300, 300)


@pytest.mark.parametrize("planner", ["oracle", "stochastic"])
def test_each_size_earns_what_a_backtest_of_it_earns(planner):
    plant, data = demo_plant().with_settings(scenarios={"count": 3}), demo_data()
    study = size_battery(plant, data, DAYS, sizes_kwh=[1000, 400], planner=planner, workers=1)
    days = [backtest_day(plant, data, day, planner=planner, causal=False) for day in DAYS]
    net_eur = sum(day.settlement.accounts["ideal"].total.net_eur for day in days)
    assert float(study.runs.total(study.settings[1000]).money.net_eur) == pytest.approx(
        float(net_eur), abs=0.02
    )
    assert list(study.sizing.sizes_kwh) == [0, 400, 1000]
    assert 0 < study.sizing.gains_eur[1] < study.sizing.gains_eur[2]
    labels = [notice.mark.label for notice in sizing_document(study).notices]
    assert ("hindsight" in labels) == (planner == "oracle")


def test_days_count_once_in_any_order_and_sizes_may_be_an_array():
    given = {"sizes_kwh": np.array([50.0, 100.0]), "workers": 1}
    study = size_battery(demo_plant(), demo_data(), [DAYS[1], *DAYS], **given)
    assert study.runs.days == DAYS
    with pytest.raises(InputError, match="give at least one"):
        size_battery(demo_plant(), demo_data(), [], **given)


def test_it_warns_of_a_short_range_a_gap_and_a_best_size_at_the_edge():
    plant, pv = demo_plant(), demo_data().pv
    pv.loc[periods(plant, DAYS[1])[40:50], "pv_kw"] = np.nan
    text = cautions(size_battery(plant, PlantData(pv), DAYS, sizes_kwh=[50, 100], workers=1))
    assert "15 years are scaled up from 1 day." in text
    assert "1 day (10 Feb). The PV was not wholly measured." in text
    assert "a larger one may be better still" in text


def test_size_prints_and_writes_its_answer(home, tmp_path):
    options = ["--capex", "250", "--years", "10", "--size", "250", "--size", "8000"]
    result = CliRunner().invoke(app, ["size", *RANGE, *options, "--out", str(tmp_path)])
    assert "at €250/kWh" in result.stdout
    assert str(tmp_path / "sizing.html") in result.stdout
    none, small, _ = rows_of((tmp_path / "sizing.csv").read_text())
    gain_eur = (float(small["net_eur"]) - float(none["net_eur"])) / 2 * 3652.5
    assert float(small["gain_after_capex_eur"]) == pytest.approx(gain_eur - 250 * 250)
    charts = charts_of((tmp_path / "sizing.html").read_text("utf-8"))
    assert list(charts) == ["Gain from the battery", "Gain after CAPEX"]


def test_size_takes_a_plant_and_all_the_days_of_its_file(home, tmp_path):
    plant = demo_plant()
    demo_data().pv.loc[periods(plant, *DAYS), "pv_kw"].to_csv(tmp_path / "pv.csv")
    arguments = ["size", str(PLANT_FILE), "--pv", str(tmp_path / "pv.csv"), "--workers", "1"]
    result = CliRunner().invoke(app, [*arguments, "--size", "100", "--size", "200"])
    assert "9 to 10 February 2012" in result.stdout
    assert (home / "reports" / "demo-sizing" / "sizing.html").exists()


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["--capex", "-1"], "no price"),
        (["--capex", "nan"], "no price"),
        (["--years", "0"], "cannot last"),
        (["--size", "100", "--size", "100"], "two different sizes"),
        (["--size", "-5"], "not a battery size"),
        (["--planner", "psychic"], "not a planner"),
        (["--method", "history"], "add --planner stochastic"),
        (["--pv", "pv.csv"], "give PLANT too"),
        (["tests/reference/hourly.toml"], "with --pv FILE"),
        (["--from", "2012-02-01"], "both --from and --to"),
        (["--from", "2020-01-01", "--to", "2020-01-02"], "is wholly measured"),
    ],
)
def test_a_wrong_request_is_explained_and_leaves_nothing(home, tmp_path, options, says):
    result = CliRunner().invoke(app, ["size", *options, "--out", str(tmp_path / "out")])
    assert isinstance(result.exception, InputError)
    assert says in str(result.exception)
    assert not (tmp_path / "out").exists()
