"""Dated changes in the plant file."""

from datetime import date

import pytest

from capfirm.errors import PlantFileError
from capfirm.inputs.measurements.reader import read_measurements
from capfirm.plant.conditions import conditions_of
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from tests.plants import REFERENCE

BASE = (REFERENCE / "one-scenario.toml").read_text()
EVE, JANUARY, MARCH = date(2026, 12, 31), date(2027, 1, 1), date(2027, 3, 1)


@pytest.fixture
def load(tmp_path):
    def load(*changes):
        path = tmp_path / "plant.toml"
        path.write_text("\n[[changes]]\n".join([BASE, *changes]))
        return load_plant(path)

    return load


def test_changes_hold_from_their_day_on_top_of_the_earlier_ones_in_any_order(load):
    plant = load(
        "from = 2027-03-01\ncontract.price_eur_per_kwh = 0.2\npv_capacity_kwp = 2500",
        'from = "2027-01-01"\ncontract.price_eur_per_kwh = 0.11\nbattery.capacity_kwh = 950',
    )

    terms = [
        (each.price_eur_per_kwh[0], each.battery.capacity_kwh, each.pv_capacity_kwp)
        for each in (conditions_of(plant, day) for day in (JANUARY, MARCH))
    ]

    assert terms == [(0.11, 950, 2000), (0.2, 950, 2500)]
    assert conditions_of(plant, EVE).digest == conditions_of(load(), EVE).digest


def test_a_penalty_keeps_its_other_keys_unless_its_kind_changes(load):
    plant = load(
        "from = 2027-01-01\ncontract.penalty.eur_per_kwh2 = 0.5",
        'from = 2027-03-01\ncontract.penalty = { kind = "CRE" }',
    )

    assert plant.on(JANUARY).contract.penalty.eur_per_kwh2 == 0.5
    assert plant.on(MARCH).contract.penalty.model_dump() == {"kind": "cre", "band_factor": 4}


def test_a_plant_and_each_days_settings_are_read_back_as_they_were_stored(load):
    plant = load(
        "from = 2027-01-01\nbattery.capacity_kwh = 100\ncontract.ramp_across_midnight = true",
        "from = 2027-03-01\nbattery = { capacity_kwh = 900, initial_soc_kwh = 800 }\n"
        'contract.windows = [{ from = 19:00:00, to = "24:00", price_eur_per_kwh = 0.3 }]',
    )

    for settings in (plant, plant.on(JANUARY), plant.on(MARCH)):
        assert {Plant.model_validate_json(settings.model_dump_json())} == {settings}


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ("from = 2027-01-01\ncontract.price = 1", "contract: unknown key 'price'"),
        ("from = 2027-01-01\nlatitude = 1", "unknown key 'latitude'"),
        ("contract.deadband_kw = 1", r"changes \(number 1\).from: this is missing"),
        ("from = 2027-01-01T12:00:00", "is not a delivery day"),
        ("from = 2027-01-01\ncontract.deadband_kw = -1", "contract.deadband_kw: must be at least"),
        ("from = 2027-01-01\ncontract.deadband_kw = true", "must be a number"),
        ("from = 2027-01-01\ncontract.deadband_kw = nan", "must be a finite number"),
        ("from = 2027-01-01\ncontract = 5", "must be a table"),
        ("from = 2027-01-01\ncontract.period_minutes = 30", "cannot be dated"),
        ("from = 2027-01-01\nbattery.initial_soc_kwh = 1e6", "from 2027-01-01: battery: initial"),
    ],
)
def test_a_wrong_change_is_refused_on_loading(load, change, says):
    with pytest.raises(PlantFileError, match=says):
        load(change)


def test_a_days_terms_follow_the_dated_keys_of_the_present_file_and_no_others(load):
    own = load("from = 2027-01-01\ncontract.price_eur_per_kwh = 9").on(MARCH)
    present = load("from = 2027-02-01\nbattery.capacity_kwh = 950").with_settings(
        contract={"price_eur_per_kwh": 0.3, "deadband_kw": 1}
    )

    terms = own.with_changes_of(present, MARCH)

    assert (terms.contract.price_eur_per_kwh, terms.battery.capacity_kwh) == (0.3, 950)
    assert terms.contract.deadband_kw == own.contract.deadband_kw


def test_files_are_read_and_judged_by_the_sizes_of_their_own_days(load, tmp_path):
    plant = load("from = 2027-01-01\npv_capacity_kwp = 9000\nbattery.capacity_kwh = 500")
    soc, pv = tmp_path / "soc.csv", tmp_path / "pv.csv"
    soc.write_text("time,soc (%)\n2026-12-31 23:45,50\n2027-01-01 00:00,50\n2027-01-01 00:15,50\n")
    pv.write_text("time,pv_kw\n2027-03-01 12:00,7000\n2027-03-01 12:15,7100\n2027-03-01 12:30,7050")

    assert read_measurements(soc, plant, "soc").periods["soc_kwh"].tolist() == [500, 250, 250]
    assert "too much" not in str(read_measurements(pv, plant, "pv").warnings)
    assert "too much" in str(read_measurements(pv, load(), "pv").warnings)
