"""`capfirm inspect`."""

import json

import pytest
from typer.testing import CliRunner

from capfirm.cli.main import app
from capfirm.cli.read_flags import _FLAGS
from capfirm.errors import InputError
from capfirm.plant.sources import ReadOptions
from tests.inputs.exports import ZONE, output_kw, plain, text
from tests.plants import REFERENCE

POWER = output_kw("2024-10-26")
DAILY_KWH = {str(day): kw.sum() / 4 for day, kw in POWER.groupby(POWER.index.date)}
PLANT_FILE = str(REFERENCE / "one-scenario.toml")


@pytest.fixture
def inspect(tmp_path, monkeypatch):
    monkeypatch.setenv("CAPFIRM_HOME", str(tmp_path / "home"))

    def run(content, *flags):
        (tmp_path / "file").write_text(content)
        arguments = ["inspect", str(tmp_path / "file"), *flags]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert not (tmp_path / "home").exists()
        return json.loads(result.stdout) if "--json" in flags else result

    return run


def test_it_reports_each_local_days_energy_and_how_the_file_was_read(inspect):
    content = text("Time;A;B", lambda t, kw: f"{t:%d.%m.%Y %R};{kw * 100};{kw * 150}", POWER)
    flags = ["--column", "A", "--column", "B", "--unit", "wh", "--stamp", "start"]
    report = inspect(content, "--timezone", ZONE, *flags, "--json")
    assert report["daily_kwh"] == pytest.approx(DAILY_KWH)
    assert (report["columns"], report["unit"], report["step_seconds"]) == (["A", "B"], "Wh", 900)
    assert report["periods"] == {"measured": 196, "filled": 0, "missing": 0}
    assert report["warnings"] == []


def test_people_get_a_table_and_warnings_on_standard_error(inspect):
    result = inspect(plain(POWER * 1000), "--plant", PLANT_FILE)
    assert f"{DAILY_KWH['2024-10-27'] * 1000:,.3f}" in result.stdout
    assert "spike" in result.stdout
    assert "off by 1000" in result.stderr


def test_with_a_plant_the_zone_given_is_the_files_clock_and_days_are_the_plants(inspect):
    content = text("time,pv_kw", lambda t, kw: f"{t.tz_convert('Etc/GMT+11'):%F %R},{kw}", POWER)
    report = inspect(content, "--plant", PLANT_FILE, "--timezone", "UTC-11", "--json")
    assert report["daily_kwh"] == pytest.approx(DAILY_KWH)


@pytest.mark.parametrize("flags", [[], ["--timezone", "+02:00"]])
def test_a_weather_forecast_is_reported_per_square_metre(inspect, flags):
    times = [f"2024-06-13T{hour:02}:00" for hour in range(24)]
    hourly = {"time": times, "shortwave_radiation": [500 * (10 < h <= 14) for h in range(24)]}
    reply = {"latitude": 50.6, "longitude": 5.5, "utc_offset_seconds": 7200, "hourly": hourly}
    report = inspect(json.dumps(reply), *flags, "--json")
    assert report["last_period"].endswith("+02:00")
    assert report["daily_kwh"]["2024-06-13"] == pytest.approx(2)
    assert report["daily_unit"] == "kWh/m2"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--timezone", "Europe/Brussel"], "--timezone: .* such as 'Europe/Brussels'"),
        (["--timezone", "UTC", "--unit", "kVA"], "--unit: 'kVA' is not a unit; use W, kW"),
        (["--timezone", "UTC", "--stamp", "middle"], "--stamp: must be one of 'start', 'end'"),
        (["--timezone", "UTC", "--where", "Injection"], "--where: .* COLUMN=VALUE"),
    ],
)
def test_a_wrong_flag_is_explained(inspect, flags, message):
    with pytest.raises(InputError, match=message):
        inspect(plain(POWER), *flags)


def test_a_time_zone_is_needed_only_for_times_without_offsets(inspect):
    assert inspect(plain(POWER), "--json")["daily_kwh"] == pytest.approx(DAILY_KWH)
    with pytest.raises(InputError, match="Give --timezone"):
        inspect(plain(POWER.tz_localize(None)))


@pytest.mark.parametrize("zone", [ZONE, "Asia/Kolkata"])
def test_a_forecast_too_needs_a_time_zone_only_for_times_without_offsets(inspect, zone):
    def forecast(power):
        return text("issued_at,time,pv_kw", lambda t, kw: f"2024-10-25T06:00Z,{t},{kw}", power)

    power = POWER.tz_convert(zone)
    daily_kwh = {str(day): kw.sum() / 4 for day, kw in power.groupby(power.index.date)}
    assert inspect(forecast(power), "--json")["daily_kwh"] == pytest.approx(daily_kwh)
    with pytest.raises(InputError, match="Give --timezone"):
        inspect(forecast(power.tz_localize(None)))


def test_each_flag_is_a_setting_of_the_plant_file():
    assert list(_FLAGS) == list(ReadOptions.model_fields)
