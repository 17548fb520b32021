import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from capfirm.errors import InputError
from capfirm.inputs.forecasts.files import is_forecast, read_forecast
from capfirm.pv.sun import sky
from tests.plants import make_plant

SITE = {"timezone": "Europe/Brussels", "latitude": 50.6, "longitude": 5.6}
PLANT = make_plant(**SITE)
ISSUED = datetime(2024, 6, 1, 10, tzinfo=UTC)
HEADER = "issued_at,time,ghi_w_m2\n"


def read(content, plant=PLANT, issued_at=ISSUED):
    text = content if isinstance(content, str) else json.dumps(content)
    return read_forecast("forecast.dat", plant, content=text.encode(), issued_at=issued_at)


def rows(*values_at, issued="2024-06-01T12:00+02:00"):
    return "".join(f"{issued},2024-06-02T{time}Z,{value}\n" for time, value in values_at)


def hourly_means(forecast, name):
    means = forecast.groupby(forecast["time"].dt.hour)[name].mean().dropna()
    return {hour: round(mean, 3) for hour, mean in means.items()}


def solcast(**values):
    row = {"period_end": "2024-06-02T10:30:00.0000000Z", "period": "PT30M"}
    return {"forecasts": [row | values]}


def open_meteo(section="hourly", **changes):
    series = {"time": [f"2024-06-02T{hour:02}:00" for hour in (9, 10, 11)]} | changes
    return {"latitude": 50.6, "longitude": 5.6, "utc_offset_seconds": 7200, section: series}


def test_a_plain_file_on_the_plants_periods_is_unchanged(tmp_path):
    path = tmp_path / "forecast.csv"
    header = "issued_at,time,pv_kw,pv_kw_p05,pv_kw_p90,note\n"
    path.write_text(header + rows(("10:00", "500,100.5,700,a"), ("10:15", "600,,800,b")))
    expected = pd.DataFrame(
        {
            "issued_at": pd.DatetimeIndex([ISSUED] * 2).as_unit("ns"),
            "time": pd.date_range("2024-06-02T10:00Z", periods=2, freq="15min", unit="ns"),
            "pv_kw": [500.0, 600.0],
            "pv_kw_p5": [100.5, np.nan],
            "pv_kw_p90": [700.0, 800.0],
        }
    )
    pd.testing.assert_frame_equal(read_forecast(path, PLANT), expected)


def test_hours_reach_quarter_hours_by_the_clear_sky_and_keep_their_energy():
    forecast = read(HEADER + rows(("04:00", 40), ("05:00", 150)))
    clear = sky(PLANT, pd.DatetimeIndex(forecast["time"]))["clear_ghi_w_m2"].to_numpy()
    assert hourly_means(forecast, "ghi_w_m2") == {4: 40, 5: 150}
    assert forecast["ghi_w_m2"][:4].tolist() == pytest.approx(40 * clear[:4] / clear[:4].mean())


def test_finer_steps_are_averaged_and_a_partly_covered_period_is_left_out():
    forecast = read(HEADER + rows(("10:00", 100), ("10:05", 200), ("10:10", 600), ("10:15", 9)))
    assert forecast["ghi_w_m2"].tolist() == [300]


def test_a_missing_row_is_a_gap_but_a_widening_step_is_not():
    hours = ["06:00", "07:00", "09:00", "10:00", "13:00", "16:00"]
    forecast = read(HEADER + rows(*[(hour, 100) for hour in hours]))
    assert list(hourly_means(forecast, "ghi_w_m2")) == [6, 7, *range(9, 19)]


def test_utc_hours_reach_the_periods_of_a_zone_with_an_odd_offset():
    india = {"timezone": "Asia/Kolkata", "latitude": 20, "longitude": 78}
    plant = make_plant(**india, contract={"period_minutes": 60})
    forecast = read(HEADER + rows(("06:00", 400), ("07:00", 800)), plant)
    assert forecast["time"].tolist() == [pd.Timestamp("2024-06-02T12:00+05:30")]
    assert forecast["ghi_w_m2"][0] == pytest.approx(600, rel=0.02)


def test_each_issue_is_kept_and_the_files_own_issue_time_wins():
    later = rows(("10:00", 2), ("10:15", 2), issued="2024-06-01T18:00Z")
    forecast = read(HEADER + later + rows(("10:00", 1), ("10:15", 1)) + later)
    assert forecast["issued_at"].dt.hour.tolist() == [10, 10, 18, 18]
    assert forecast["ghi_w_m2"].tolist() == [1, 1, 2, 2]


def test_a_file_saved_by_a_spreadsheet_is_read_in_the_plants_zone():
    text = "Issued at;Time;GHI_W_m2\r\n" + "".join(
        f"13.06.2024 12:00;14.06.2024 12:{minute};500,5\r\n" for minute in ("00", "15")
    )
    content = text.encode("utf-16")
    forecast = read_forecast("saved.csv", PLANT, content=content)
    assert is_forecast(content)
    assert forecast.iloc[0].tolist() == [
        pd.Timestamp("2024-06-13T10:00Z"),
        pd.Timestamp("2024-06-14T10:00Z"),
        500.5,
    ]


def test_a_workbook_with_issue_times_is_a_forecast(tmp_path):
    path, times = (
        tmp_path / "saved.xlsx",
        pd.date_range("2024-06-02 12:00", periods=4, freq="15min"),
    )
    table = pd.DataFrame({"issued_at": pd.Timestamp("2024-06-01 12:00"), "time": times, "pv_kw": 7})
    table.to_excel(path, index=False)
    assert is_forecast(path.read_bytes())
    assert hourly_means(read_forecast(path, PLANT), "pv_kw") == {10: 7}
    table.drop(columns="issued_at").to_excel(path, index=False)
    assert not is_forecast(path.read_bytes())


def test_a_reply_pasted_into_a_windows_editor_is_read():
    reply = open_meteo(shortwave_radiation=[1, 2, 3]) | {"latitude": "50.6", "note": "°C"}
    content = f"```json\r\n{json.dumps(reply, ensure_ascii=False)}\r\n```".encode("cp1252")
    forecast = read_forecast("pasted.json", PLANT, content=content, issued_at=ISSUED)
    assert hourly_means(forecast, "ghi_w_m2") == {6: 1, 7: 2, 8: 3}


def test_solcast_labels_the_end_of_its_periods_and_takes_its_unit_from_the_plant():
    reply = solcast(pv_estimate=1.2, pv_estimate10=0.5, pv_estimate90=1.5, air_temp=21)
    forecast = read(reply, make_plant(**SITE, forecast={"unit": "MW"}))
    assert forecast["time"].dt.strftime("%H:%M").tolist() == ["10:00", "10:15"]
    assert forecast.drop(columns=["issued_at", "time"]).mean().to_dict() == pytest.approx(
        {"pv_kw": 1200, "pv_kw_p10": 500, "pv_kw_p90": 1500, "temp_air_c": 21}
    )
    assert set(forecast["issued_at"]) == {ISSUED}


def test_open_meteo_means_are_of_the_hour_before_and_temperatures_of_the_instant():
    reply = open_meteo(shortwave_radiation=[300, None, 500], temperature_2m=[50, 68, 68])
    forecast = read(reply | {"hourly_units": {"temperature_2m": "°F"}})
    assert hourly_means(forecast, "ghi_w_m2") == {6: 300, 8: 500}
    assert hourly_means(forecast, "temp_air_c") == {6: 10, 8: 20}
    assert set(forecast["from_open_meteo"]) == {1}


def test_open_meteo_instants_bound_their_period_and_unix_times_are_utc():
    ten = int(pd.Timestamp("2024-06-02T10:00Z").timestamp())
    reply = open_meteo("minutely_15", time=[ten, ten + 900], shortwave_radiation_instant=[400, 600])
    forecast = read(reply)
    assert forecast["time"].tolist() == [pd.Timestamp("2024-06-02T10:00Z")]
    assert forecast["ghi_w_m2"][0] == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize(
    ("offset_s", "label", "start"),
    [
        (19800, "2024-06-02T12:00", "2024-06-02T06:00Z"),  # India
        (20700, "2024-06-02T12:00", "2024-06-02T06:00Z"),  # Nepal
        (-9000, "2024-06-02T12:00", "2024-06-02T13:00Z"),  # Newfoundland
        (19800, int(pd.Timestamp("2024-06-02T06:30Z").timestamp()), "2024-06-02T06:00Z"),
        (19800, "2024-06-02T12:30", "2024-06-02T06:00Z"),  # a true label
    ],
)
def test_open_meteo_hours_are_utc_hours_whatever_the_zone(offset_s, label, start):
    reply = open_meteo(time=[label], shortwave_radiation=[300]) | {"utc_offset_seconds": offset_s}
    assert read(reply)["time"].tolist() == list(pd.date_range(start, periods=4, freq="15min"))


def test_open_meteo_previous_runs_carry_their_own_issue_times():
    reply = open_meteo(shortwave_radiation=[9] * 3, shortwave_radiation_previous_day2=[300] * 3)
    forecast = read(reply, issued_at=None)
    assert hourly_means(forecast, "ghi_w_m2") == {6: 300, 7: 300, 8: 300}
    assert set(forecast["time"] - forecast["issued_at"]) == {pd.Timedelta(hours=42)}


def test_a_reply_for_another_place_is_warned_of(caplog):
    read(open_meteo(shortwave_radiation=[1, 2, 3]) | {"latitude": 45.8})
    assert "45.8, 5.6, far from" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "time,ghi_w_m2\n2024-06-02T10:00Z,5\n",
        solcast(ghi=5),
        open_meteo(shortwave_radiation=[1] * 3),
    ],
)
def test_a_file_with_no_issue_time_needs_one_given(content):
    assert set(read(content)["issued_at"]) == {ISSUED}
    with pytest.raises(InputError, match="does not say when it was issued"):
        read(content, issued_at=None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("issued_at,time,cloud\n" + rows(("10:00", 5)), "needs the columns.*'cloud'"),
        (HEADER + rows(("10:00", 5), ("10:00", 6)), "two different rows for 2024-06-02T10:00"),
        (HEADER + rows(("10:00", 5), ("10:15", 3e6)), "outside -50 to 1600 W/m²"),
        ("issued_at,time,pv_kw\n" + rows(("10:00", 9e5)), "outside -100 to 4000 kW"),
        (HEADER + rows(("00:00", 5), ("12:00", 6)), "6 hours or less"),
        (HEADER + rows(("10:00:07", 5), ("10:15:07", 6)), "whole minutes"),
        (HEADER + rows(("10:00", 5), ("10:05", 6)), "no whole period"),
        (solcast(pv_estimate=1), 'unit = "kW" or "MW"'),
        (solcast(dni=1), "neither pv_estimate nor ghi"),
        (solcast(ghi=1, period="often"), "not laid out as Solcast"),
        (solcast(ghi=1, period_end=None), "not laid out as Solcast"),
        (open_meteo(shortwave_radiation=[1]), "not laid out as Open-Meteo"),
        (open_meteo(shortwave_radiation=[None] * 3), "no values"),
        (open_meteo(cloud_cover=[1, 2, 3]), "no shortwave_radiation"),
        ({"error": True, "reason": "Latitude is wrong"}, "error reply.*Latitude is wrong"),
        ([open_meteo()], "neither a Solcast forecast"),
        ('{"hourly": {"time": ["2024', "not valid JSON"),
    ],
)
def test_a_wrong_file_is_refused_by_name_with_its_cause(content, message):
    with pytest.raises(InputError, match=f"^forecast.dat: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\xef\xbb\xbfissued_at,time,pv_kw\n", True),
        (b'"time","pv_kw","issued_at"\r\n', True),
        (b' {\n "forecasts": []}', True),
        (b"time,pv_kw,ghi_w_m2\n", False),
        (b"Report issued at 12:00\ntime,pv_kw\n", False),
        (b"[Header]\ntime;kW\n", False),
        (b"", False),
    ],
)
def test_forecasts_are_told_from_measurements(content, expected):
    assert is_forecast(content) is expected
