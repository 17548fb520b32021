"""A plain file gives the same periods however it is saved again."""

import re
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capfirm.errors import InputError
from tests.inputs.exports import ZONE, output_kw, plain, read, text, warned, workbook

POWER = output_kw("2024-10-26")  # with the night on which the clocks go back
PLAIN = plain(POWER)
HEADING, *ROWS = PLAIN.splitlines()
EXPECTED = pd.DataFrame(
    {"pv_kw": POWER.to_numpy(), "filled": False}, index=POWER.index.tz_convert("UTC").rename("time")
)
EXCEL_ORIGIN = datetime(1899, 12, 30)


def lines(*parts):
    return "\n".join(parts) + "\n"


def each_line(change):
    return lines(*map(change, PLAIN.splitlines()))


def assert_same(reading):
    pd.testing.assert_frame_equal(reading.periods, EXPECTED, check_exact=True, check_freq=False)


SAVED = {
    "as it is": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows-1252": f"Überblick\n{PLAIN}".encode("cp1252"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "padded by a power cut": PLAIN + "\0" * 50,
    "code fence": f"```csv\n{PLAIN}```\n",
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces, also in the time": PLAIN.replace(",", " ").replace("T", " "),
    "spaces around commas": PLAIN.replace(",", " , "),
    "Markdown": lines(
        "| time | pv_kw |", "|---|--:|", *(f"| {r.replace(',', ' | ')} |" for r in ROWS)
    ),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "lines quoted whole": each_line(lambda line: f'"{line}"'),
    "text formulas": lines(HEADING, *('="' + row.replace(",", '",="') + '"' for row in ROWS)),
    "last column empty": each_line(lambda line: f"{line},"),
    "columns swapped": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "row numbers": lines(f",{HEADING}", *(f"{n},{row}" for n, row in enumerate(ROWS))),
    "another column": lines(f"{HEADING},load_kw", *(f"{row},7" for row in ROWS)),
    "heading in words": lines(" TIME ,PV (kW)", *ROWS),
    "heading wrapped": lines('time,"pv\nkW"', *ROWS),
    "units row": lines(HEADING, ",kW", *ROWS),
    "group row": lines("When,Plant", HEADING, *ROWS),
    "notes": lines(
        "Report", "Size,2000", "2024-11-01 10:00,3", "From,2024-10-26", "", HEADING, *ROWS
    ),
    "empty rows": lines("", HEADING, "", *ROWS[:50], ",", "  ", *ROWS[50:], ",", ""),
    "totals": lines(HEADING, *ROWS[:96], "Sum,12", *ROWS[96:], "Total,345.6", ",7"),
    "two files joined": lines(HEADING, *ROWS[:60], f"\ufeff{HEADING}", *ROWS[50:]),
    "newest first": lines(HEADING, *ROWS[::-1]),
    "sorted by value": lines(HEADING, *sorted(ROWS, key=lambda row: row.split(",")[1])),
    "date on each day's first row only": text(
        "date,time,pv_kw",
        lambda t, kw: f"{t.date() if t == t.normalize() else ''},{t:%R},{kw}",
        POWER,
    ),
    "full-width digits": PLAIN.replace("3", "３"),
    "workbook": workbook(
        Cover=[["Exported", datetime(2024, 11, 1)]],
        Data=[[], ["time", "pv_kw"], *([t.tz_localize(None), kw] for t, kw in POWER.items())],
    ),
    "workbook with the time apart": workbook(
        Data=[["date", "time", "pv_kw"], *([t.date(), t.time(), kw] for t, kw in POWER.items())]
    ),
}


WITH_OTHER_HEADINGS = {
    *("another column", "heading in words", "heading wrapped", "units row"),
    *("date on each day's first row only", "workbook with the time apart"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_resaved_file_reads_exactly_and_warns_only_under_other_headings(way):
    reading = read(SAVED[way])
    if way in WITH_OTHER_HEADINGS:  # it is no longer plain, so its stamps are in doubt
        (warning,) = reading.warnings
        assert "--stamp start" in warning
    else:
        assert reading.warnings == ()
    assert_same(reading)


def serial(start):
    return (start.tz_localize(None) - EXCEL_ORIGIN) / pd.Timedelta(days=1)


def with_24(start):
    eve = start - pd.Timedelta(hours=1)
    return (
        f"{eve:%d.%m.%Y} 24:00" if start.time() == datetime.min.time() else f"{start:%d.%m.%Y %R}"
    )


TIMES = {
    "Z": lambda t: f"{t.tz_convert('UTC'):%FT%T}.000Z",
    "other offset": lambda t: f"{t.tz_convert('Asia/Kolkata'):%F %T%z}",
    "western offset": lambda t: t.tz_convert("America/St_Johns").isoformat(),
    "abbreviation": lambda t: f"{t:%F %R %Z}",
    "local": lambda t: f"{t:%F %R}",
    "day first": lambda t: f"{t:%d/%m/%Y %T}",
    "short year": lambda t: f"{t:%d.%m.%y %R}",
    "month first": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M %p}",
    "month name": lambda t: f"{t:%a %d-%b-%Y %R}",
    "German month": lambda t: f"{t.day}. Okt. {t:%Y %R} Uhr",
    "compact": lambda t: f"{t:%Y%m%d%H%M}",
    "bare midnight": lambda t: f"{t:%F %R}".removesuffix(" 00:00"),
    "24:00": with_24,
    "range": lambda t: f"{t:%F %R}-{t + pd.Timedelta(minutes=15):%R}",
    "long range": lambda t: (
        f"{t:%d.%m.%Y %R} - {t + pd.Timedelta(minutes=15):%d.%m.%Y %R} (CET/CEST)"
    ),
    "Excel serial": lambda t: f"{serial(t):.5f}",
    "Unix seconds": lambda t: str(int(t.timestamp())),
    "Unix milliseconds": lambda t: str(int(t.timestamp() * 1000)),
}
NUMBERS = {
    "point": str,
    "comma": lambda kw: str(kw).replace(".", ","),
    "trimmed": lambda kw: f"{kw:.10g}",
    "three decimals": lambda kw: f"{kw:.3f}".replace(".", ","),
    "thousands commas": lambda kw: f"{kw:,.2f}",
    "thousands points": lambda kw: f"{kw:_.2f}".replace(".", ",").replace("_", "."),
    "thousands spaces": lambda kw: f"{kw:_.2f}".replace(".", ",").replace("_", "\u202f"),
    "thousands apostrophes": lambda kw: f"{kw:_.2f}".replace("_", "’"),
    "exponent": lambda kw: f"{kw:.6E}",
    "with its unit": lambda kw: f"{kw} kW",
}


def written(time, number, separator):
    def row(start, kw):
        cells = (TIMES[time](start), NUMBERS[number](kw))
        return separator.join(f'"{cell}"' if separator in cell else cell for cell in cells)

    return text(f"time{separator}pv_kw", row, POWER)


@pytest.mark.parametrize("time", TIMES)
def test_every_spelling_of_time_gives_the_same_instants(time):
    assert_same(read(written(time, "point", ",")))


@pytest.mark.parametrize("number", NUMBERS)
def test_every_spelling_of_numbers_gives_the_same_values(number):
    assert_same(read(written("local", number, ";")))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.sampled_from(list(TIMES)),
    st.sampled_from(list(NUMBERS)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_spellings_combine(time, number, separator, encoding):
    assert_same(read(written(time, number, separator).encode(encoding)))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.sampled_from(list(SAVED)), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(way, data):
    content = SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode()
    at = data.draw(st.integers(0, 300) | st.integers(0, len(content)))
    junk = data.draw(st.binary(max_size=4) | st.text('",;\n-:.09e', max_size=4).map(str.encode))
    try:
        reading = read(
            content[:at] + junk + content[at + data.draw(st.sampled_from([0, 3, 9999])) :]
        )
    except InputError as error:
        assert str(error).startswith("export.csv: ")
    else:
        assert reading.periods.index.is_unique and reading.periods.index.is_monotonic_increasing


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "-", "null", "inf", "---"])
def test_a_missing_value_is_missing_and_not_zero(blank):
    reading = read(PLAIN.replace(ROWS[50], f"{ROWS[50].split(',')[0]},{blank}"))
    assert list(reading.periods.index[reading.periods["pv_kw"].isna()]) == [POWER.index[50]]
    assert reading.warnings == ()


def test_one_unreadable_value_is_missing_and_its_line_is_named():
    reading = read(PLAIN.replace(ROWS[50], ROWS[50].replace(",", ",about ")))
    assert reading.periods["pv_kw"].isna().sum() == 1
    assert warned(reading, "on line 52 is not a number")


@pytest.mark.parametrize("time", ["2024-10-32T12:30:00+02:00", "noon", ""])
def test_one_unreadable_time_is_left_out_and_its_line_is_named(time):
    reading = read(PLAIN.replace(ROWS[50], f"{time},500"))
    assert len(reading.periods) == len(POWER) - 1
    assert warned(reading, "on line 52 is not a date")


def test_dates_that_a_foreign_spreadsheet_half_converted_are_put_back():
    power = output_kw("2024-06-11", days=3)

    def cell(start):
        misread = datetime(2024, start.day, 6, start.hour, start.minute) if start.day < 13 else None
        return misread or f"{start:%d/%m/%Y %R}"

    reading = read(workbook(Data=[["time", "pv_kw"], *([cell(t), kw] for t, kw in power.items())]))
    assert list(reading.periods.index.tz_convert(ZONE)) == list(power.index)
    assert warned(reading, "swapped day and month")


def test_whole_numbers_with_thousands_separators_are_not_taken_for_decimals():
    power = POWER.round()
    for separator in ",.":
        content = text("time;pv_kw", lambda t, kw: f"{t};{kw:,.0f}", power).replace(",", separator)
        assert list(read(content).periods["pv_kw"]) == list(power)


def test_three_decimals_in_a_file_of_commas_are_decimals():
    content = re.sub(r"\.\d+\n", "\n", plain(POWER[40:44])) + "2024-10-26T11:00+02:00,1.250\n"
    assert read(content).periods["pv_kw"].iloc[-1] == 1.25
