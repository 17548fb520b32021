from datetime import date

import numpy as np
import pytest
from typer.testing import CliRunner

from capfirm import demo
from capfirm.cli.main import app
from capfirm.planning.problem import build_problem
from capfirm.planning.solvers.model import build_model
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import days_between, periods
from capfirm.studies.paper import run_study
from capfirm.studies.paper_report import write_study
from capfirm.studies.simulations import with_battery
from tests.reports.reading import charts_of, rows_of, series_of, text_of

DAY = date(2012, 2, 15)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The whole study, on one day."""
    folder = tmp_path_factory.mktemp("study")
    days = ["--from", str(DAY), "--to", str(DAY)]
    result = CliRunner().invoke(app, ["study", *days, "--workers", "1", "--out", str(folder)])
    assert str(folder / "study.html") in result.stdout, result.exception
    return folder


def table(folder, name):
    return rows_of((folder / f"{name}.csv").read_text("utf-8"))


def test_the_data_set_table_describes_the_measurements(folder):
    pv_kw = demo.demo_data().pv.loc[periods(demo.demo_plant(), DAY), "pv_kw"]
    [row] = table(folder, "dataset")
    assert float(row["max_kw"]) == pytest.approx(pv_kw.max())
    assert float(row["total_mwh"]) == pytest.approx(pv_kw.sum() / 4000, rel=1e-3)
    assert len(table(folder, "pv")) == 96


def test_every_sigma_meets_every_count_and_none_beats_the_oracle(folder):
    oracle, *others = table(folder, "planners")
    assert [(row["sigma_percent"], row["scenarios"]) for row in others] == [
        (sigma, count) for sigma in ("3.5", "7", "10.5", "14") for count in ("5", "10", "50", "100")
    ]
    net_eur = [float(row["net_eur"]) for row in others]
    assert 0.9 * float(oracle["net_eur"]) < min(net_eur) < max(net_eur)
    assert max(net_eur) <= float(oracle["net_eur"]) + 0.01


def test_the_five_batteries_are_the_papers_and_the_larger_earn_more(folder):
    rows = table(folder, "batteries")
    oracles = [row for row in rows if row["planner"] == "D*"]
    assert len(rows) == 25
    assert [row["capacity_kwh"] for row in oracles] == ["2000", "1000", "500", "250", "0"]
    assert all(row["discharge_kw"] == row["capacity_kwh"] for row in oracles)
    net_eur = [float(row["net_eur"]) for row in oracles]
    assert net_eur == sorted(net_eur, reverse=True)
    assert net_eur[0] > net_eur[-1]


def test_problem_sizes_are_the_models_and_grow_in_proportion_to_the_scenarios(folder):
    rows = {int(row["scenarios"]): row for row in table(folder, "times")}
    variables = {count: int(row["variables"]) for count, row in rows.items()}
    per_scenario = variables[1] - 96  # all but the nominations
    assert variables == {count: 96 + count * per_scenario for count in (1, 5, 10, 50, 100)}
    pv_kw = np.outer(range(5), np.ones(96))
    model = build_model(build_problem(conditions_of(demo.demo_plant(), DAY), pv_kw))
    assert (variables[5], int(rows[5]["constraints"])) == (model.nvariables(), model.nconstraints())


def test_the_report_draws_its_tables_and_owns_up_to_hindsight(folder):
    page = (folder / "study.html").read_text("utf-8")
    drawn = series_of(charts_of(page)["Export ratio"])["|Ω| = 50"]["values"]
    listed = [
        row["export_percent"] for row in table(folder, "planners") if row["scenarios"] == "50"
    ]
    assert drawn == pytest.approx([float(percent) for percent in listed])
    assert "hindsight D* knows each day's PV" in text_of(page)
    assert demo.CREDIT in text_of(page)


def run_small_study(plant, days):
    totals = []

    def progress(records, total):
        totals.append(total)
        return records

    small = {"sigmas": [0.07], "counts": [2], "workers": 1, "progress": progress}
    return run_study(plant, demo.demo_data(), days, **small), totals[0]


def test_runs_that_two_tables_share_are_made_once():
    _, simulated_days = run_small_study(demo.demo_plant(), [DAY])
    assert simulated_days == 10  # D* and S on five batteries, one of which is the plant's


def test_a_plant_without_a_battery_is_studied_with_the_papers_sizes(tmp_path):
    study, _ = run_small_study(with_battery(demo.demo_plant(), 0), [DAY])
    write_study(study, tmp_path)
    sizes = [row["capacity_kwh"] for row in table(tmp_path, "sizing")]
    assert sizes == ["0", "250", "500", "1000", "2000"]


def test_a_long_range_is_drawn_by_the_day_with_its_gaps(tmp_path):
    days = days_between(date(2012, 2, 1), date(2012, 4, 1))
    study, _ = run_small_study(demo.demo_plant(), [days[0], days[-1]])
    [series] = charts_of(write_study(study, tmp_path).read_text("utf-8"))["PV production"]["series"]
    assert [kwh is not None for kwh in series["values"]] == [True, *[False] * 59, True]
