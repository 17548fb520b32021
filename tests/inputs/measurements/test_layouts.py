"""NEM12, a day in each row, dates in parts, and headings over several rows."""

import pandas as pd
import pytest

from capfirm.errors import InputError
from tests.inputs.exports import assert_reads_as, output_kw, read, text, warned, workbook
from tests.plants import make_plant

POWER = output_kw()
SYDNEY = make_plant(timezone="Australia/Sydney", latitude=-33.9, longitude=151.2)
SUMMER = output_kw("2024-01-13").tz_localize(None).tz_localize("Etc/GMT-10")
STARTS = [f"{start:%R}" for start in POWER.index[:96]]
ENDS = [*STARTS[1:], "00:00"]


def by_day(power_kw, per_kw=0.25):
    days = power_kw.groupby(power_kw.index.date)
    return {day: [f"{kw * per_kw:.2f}" for kw in each] for day, each in days}


def channel(suffix, power_kw=SUMMER, unit="kWh", per_kw=0.25, quality="A", updated="20240201"):
    days = [
        f"300,{day:%Y%m%d},{','.join(values)},{quality},,,{updated}000000,\n"
        for day, values in by_day(power_kw, per_kw).items()
    ]
    return f"200,6001234567,B1E1K1,1,{suffix},N1,77,{unit},15,\n{''.join(days)}"


def nem12(*channels):
    return f"100,NEM12,202402010900,MDP,RETAILER\n{''.join(channels)}900\n"


IMPORTS, REACTIVE = channel("E1", SUMMER * 0 + 8), channel("K1", SUMMER / 2, "kVArh")


@pytest.mark.parametrize(
    "content",
    [
        nem12(IMPORTS, channel("B1"), REACTIVE),
        nem12(channel("B1", unit="WH", per_kw=250), IMPORTS).replace(",", ";"),
        channel("B1") + IMPORTS,
        nem12(channel("B1"), channel("B1", SUMMER * 2, updated="20240115")),
    ],
    ids=["three channels", "Wh and semicolons", "no header", "an older version"],
)
def test_nem12_gives_its_export_channel_in_market_time_even_in_summer(content):
    reading = read(content, "export", plant=SYDNEY, timezone="Australia/Sydney")
    assert_reads_as(reading, SUMMER)
    assert reading.warnings == ()


def test_nem12_of_western_australia_is_read_on_the_clock_given():
    perth = make_plant(timezone="Australia/Perth", latitude=-32, longitude=115.9)
    assert warned(read(nem12(channel("B1")), "export", plant=perth), "--timezone UTC+8")
    reading = read(nem12(channel("B1")), "export", plant=perth, timezone="UTC+8")
    assert_reads_as(reading, SUMMER.shift(freq="2h"))


def test_null_intervals_of_nem12_are_missing_and_substitutes_are_reported():
    day = channel("B1", SUMMER[:96], quality="V") + "400,1,48,A,,\n400,49,50,N,,\n400,51,96,S14,,\n"
    reading = read(nem12(day), "export", plant=SYDNEY)
    assert list(reading.periods.index[reading.periods["export_kw"].isna()]) == [
        *SUMMER.index[48:50]
    ]
    assert warned(reading, "46 export intervals")


def test_two_export_channels_of_nem12_are_a_question():
    content = nem12(channel("B1", SUMMER / 3), channel("B2", SUMMER * 2 / 3), IMPORTS)
    with pytest.raises(InputError, match="--where 'Channel=B1 export' or --where 'Channel=B2"):
        read(content, "export", plant=SYDNEY)
    assert_reads_as(read(content, "export", plant=SYDNEY, where="Suffix=B*"), SUMMER)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (nem12(IMPORTS), "rows hold 'E1 import', not export"),
        (nem12(IMPORTS, REACTIVE), "'E1 import', 'K1 reactive"),
        (nem12(channel("B1").replace(",15,", ",30,")), "line 3 .* should have 48 values"),
        (nem12(channel("B1"))[:-90], "line 4 .* should have 96 values"),
        ("100,NEM13,202402010900,MDP,RETAILER\n900\n", "NEM13, which has no intervals"),
    ],
    ids=["imports", "no exports", "another length", "cut short", "NEM13"],
)
def test_a_meter_file_without_usable_exports_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "export", plant=SYDNEY)


def day_rows(headings, power_kw=POWER):
    rows = [["Date", *headings], *([str(day), *kwh] for day, kwh in by_day(power_kw).items())]
    return "".join(f"{';'.join(row)}\n" for row in rows)


RANGES = [f"{start}-{end}" for start, end in zip(STARTS, ENDS, strict=True)]
HEADINGS = {
    "starts": STARTS,
    "ends": ENDS,
    "ends to 24:00": [*ENDS[:-1], "24:00"],
    "ranges": RANGES,
    "AM and PM": [f"{start:%I:%M %p}" for start in POWER.index[:96]],
    "numbers": [str(number) for number in range(1, 97)],
    "named numbers": [f"kWh_{number}" for number in range(1, 97)],
}


@pytest.mark.parametrize("style", HEADINGS)
def test_a_day_in_each_row_is_read_under_any_headings(style):
    reading = read(day_rows(HEADINGS[style]), "export", unit="kWh")
    assert_reads_as(reading, POWER)
    assert reading.warnings == ()


def test_totals_flags_and_other_series_beside_a_days_values_are_told_apart():
    heading = ["Meter", "Direction", "Unit", "Date", "Total kWh"]
    rows = [[*heading, *(cell for end in ENDS for cell in (end, "Flag"))]]
    for day, kwh in by_day(POWER).items():
        for direction, values in (("Import", ["3"] * 96), ("Export", kwh)):
            flagged = (cell for value in values for cell in (float(value), "A"))
            rows.append([77, direction, "kWh", day, sum(map(float, values)), *flagged])
    assert_reads_as(read(workbook(Data=rows), "export"), POWER)


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("headings", [RANGES, [f"Q{n}" for n in range(1, 101)]], ids=len)
def test_a_row_with_as_many_values_as_its_day_has_periods_follows_the_clock_change(first, headings):
    power = output_kw(first, days=3) + 4
    assert_reads_as(read(day_rows(headings, power), "export", unit="kWh"), power)


def test_values_after_the_days_end_are_refused():
    content = day_rows([f"Q{n}" for n in range(1, 101)], output_kw("2024-10-27", days=1) + 4)
    with pytest.raises(InputError, match="line 2 has more values than its day has periods"):
        read(content, "export", unit="kWh", timezone="UTC+1")


def test_numbered_inverters_are_not_taken_for_the_hours_of_a_day():
    heading = ",".join(f"P{number} (kW)" for number in range(1, 25))
    content = text(f"Date,Time,{heading}", lambda t, kw: f"{t:%F,%R}{f',{kw / 24}' * 24}", POWER)
    assert_reads_as(read(content, columns="P*"), POWER)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Year,Month,Day,Hour,Minute,Power (kW)", "{0.year},{0.month},{0.day},{0:%H},{0.minute},"),
        ("Roof\nTag;Monat;Jahr;Uhrzeit;Leistung (kW)", "{0:%d;%m;%Y;%R};"),
        ("YY MM DD hh mm kW", "{0:%y %m %d %H %M} "),
        ("year,month,day,time,pv_kw", "{0:%Y,%b,%d,%H%M},"),
    ],
)
def test_year_month_and_day_may_have_columns_of_their_own(heading, row):
    assert_reads_as(read(text(heading, lambda t, kw: f"{row.format(t)}{kw}", POWER)), POWER)


def test_a_title_that_contradicts_the_date_in_the_name_is_not_followed_silently():
    rows = text("Time;Power (kW)", lambda t, kw: f"{t:%R};{kw}", POWER[:96])
    assert_reads_as(read(f"Exported;2024-07-01\n{rows}", name="2024-06-13.csv"), POWER[:96])
    assert warned(read(f"Roof;2024-07-01\n{rows}", name="2024-06-13.csv"), "the title is followed")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("stamp", "first_hour"), [("start", 0), ("end", 1)])
def test_midnight_in_a_file_of_one_day_is_placed_in_either_order_of_rows(order, stamp, first_hour):
    rows = [f"{(hour + first_hour) % 24:02}:00;{hour + 1}" for hour in range(24)]
    content = "\n".join(["Time;Export (kW)", *rows[::order]])

    export_kw = read(content, "export", name="2024-06-13.csv", stamp=stamp).periods["export_kw"]

    assert (export_kw.index[0], list(export_kw[::4])) == (POWER.index[0], list(range(1, 25)))


def test_a_whole_time_is_preferred_to_its_parts():
    content = text(
        "time,year,month,day,pv_kw", lambda t, kw: f"{t.isoformat()},{t:%Y,%m,%d},{kw}", POWER
    )
    assert_reads_as(read(content), POWER)


def test_a_row_of_devices_above_equal_headings_tells_them_apart():
    content = text(
        "Device,East,West\nTime,Power (kW),Power (kW)", lambda t, kw: f"{t},{kw},{kw / 2}", POWER
    )
    with pytest.raises(InputError, match=r"--column 'East Power \(kW\)' or --column 'West"):
        read(content)
    assert_reads_as(read(content, columns="Power (kW)"), POWER * 1.5)


def test_the_hint_at_a_clock_change_gives_the_zones_own_standard_offset():
    times = pd.date_range("2024-10-06", periods=24, freq="h")
    content = text("time,pv_kw", lambda t, kw: f"{t},{kw}", pd.Series(range(24), times))
    with pytest.raises(InputError, match=r"--timezone UTC\+10 "):
        read(content, plant=SYDNEY)
