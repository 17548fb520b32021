"""What a file leaves open is refused with the flag that settles it, and the flag does."""

import io
import zipfile

import openpyxl
import pytest

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.measurements.reader import read_measurements
from tests.inputs.exports import PLANT, assert_reads_as, output_kw, plain, read, text, workbook

POWER = output_kw("2024-06-03", days=1)
MORNING = POWER[:44].cummax()
SHEET = [["time", "pv_kw"], *([start.isoformat(), kw] for start, kw in POWER.items())]


def rows(heading, row, power=POWER):
    return text(heading, row, power)


AMBIGUOUS = {
    "--column 'East kW'": (
        rows("time,East kW,West kW", lambda t, kw: f"{t},{kw / 2},{kw / 2}"),
        {"columns": ["east kw", "West*"]},
    ),
    "--column 'A'": (
        rows("time,A,B", lambda t, kw: f"{t},{kw},{kw / 2}"),
        {"columns": "A", "unit": "kW"},
    ),
    "--column 'A kWh'": (
        rows("time,A kWh,B kWh", lambda t, kw: f"{t},{kw / 4},{kw / 4}"),
        {"columns": "A kWh"},
    ),
    "--column 'Power kW'": (
        rows("time,Power kW,Energy kWh", lambda t, kw: f"{t},{kw},{kw}"),
        {"columns": "Power kW"},
    ),
    "--unit kW": (rows("Size;2000;kW\ntime;power", lambda t, kw: f"{t};{kw}"), {"unit": "KW"}),
    "--unit kWh": (rows("time,pv_kw\n,MW", lambda t, kw: f"{t},{kw}"), {"unit": "kW"}),
    "--date-order dmy or --date-order mdy": (
        rows("time,pv_kw", lambda t, kw: f"{t:%m/%d/%Y %R},{kw}"),
        {"date_order": "mdy"},
    ),
    "--where 'Meter=A'": (
        rows("time,Meter,kW", lambda t, kw: f"{t},A,{kw}\n{t},B,{kw}"),
        {"where": "Meter=A"},
    ),
    "--time-column": (
        rows("logged,received,kW", lambda t, kw: f"{t:%F %R},{t:%F %R}:09,{kw}"),
        {"time_column": "logged"},
    ),
    "--sheet": (workbook(East=SHEET, West=SHEET[:20]), {"sheet": "east"}),
}


@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_the_flag_that_settles_it(flag):
    content, options = AMBIGUOUS[flag]
    with pytest.raises(InputError, match=rf"^export\.csv: .*{flag}.*in the plant file"):
        read(content)
    assert_reads_as(read(content, **options), POWER)


def test_a_separator_that_reads_both_ways_is_refused():
    content = "time;pv_kw\n2024-06-03 12:00;987\n2024-06-03 12:15;1,234\n"
    with pytest.raises(InputError, match=r"'1,234'.*--decimal point or --decimal comma"):
        read(content)
    assert read(content, decimal="point").periods["pv_kw"].iloc[1] == 1234
    assert read(content, decimal="comma").periods["pv_kw"].iloc[1] == 1.234


def test_energy_that_only_rises_for_a_morning_may_be_a_counter():
    content = rows("time,Energy (kWh)", lambda t, kw: f"{t},{kw / 4}", MORNING)
    with pytest.raises(InputError, match="--counter or --no-counter"):
        read(content)
    assert_reads_as(read(content, counter=False), MORNING)
    assert read(content, counter=True).energy_kwh.sum() == pytest.approx(MORNING.iloc[-1] / 4)


def test_days_that_follow_each_other_settle_the_date_order():
    power = output_kw("2024-06-03")
    for order in ("%d/%m/%Y", "%m/%d/%Y", "%y-%m-%d"):
        content = rows("time,pv_kw", lambda t, kw, order=order: f"{t:{order} %R},{kw}", power)
        assert_reads_as(read(content), power)


def test_the_plant_files_settings_are_the_default():
    content, options = AMBIGUOUS["--where 'Meter=A'"]
    plant = PLANT.with_settings(pv=options)
    assert_reads_as(read_measurements("x.csv", plant, content=content.encode()), POWER)


PLAIN = plain(POWER)
HOURS = ",".join(f"{hour}:00" for hour in range(24))
UNUSABLE = {
    "the file is empty": "\n \n",
    "no row has both a date and a value": "time,pv_kw\n",
    "there is no value in 'pv_kw'": rows("time,pv_kw", lambda t, kw: f"{t},"),
    "no column holds pv values": rows("time,Uac [V]", lambda t, kw: f"{t},230"),
    "holds export, not pv": plain(POWER, "export_kw"),
    "this is a forecast": rows("issued_at,time,pv_kw", lambda t, kw: f"2024-06-02,{t},{kw}"),
    "24 hours apart": "date,pv_kwh\n2024-06-13,5\n2024-06-14,6\n2024-06-15,4\n",
    "run across the columns": f"day,{HOURS},2:00\n2024-06-13{',1' * 25}",
    "times of day but no date": rows("time,pv_kw", lambda t, kw: f"{t:%R},{kw}"),
    "more values than there are headings": PLAIN.replace(".", ","),
    "line 3 opens a quotation mark": PLAIN.replace("00:15:00+02:00,", '00:15:00+02:00,"'),
    "line 2 opens a quotation mark": PLAIN.replace(":00:00+02:00,", ':00:00+02:00,"'),
    "a second table with other headings": PLAIN + plain(output_kw(), "pv_w"),
    "is not a number, nor are": rows("time,pv_kw", lambda t, kw: f"{t},{kw or 'zero'}"),
    "conflicting values": PLAIN + plain(POWER + 1),
    "this is not a table": "<!doctype html><p>Please log in</p>",
    "not a workbook that can be opened": workbook(Data=SHEET)[:2000],
    "save it again": workbook(Data=SHEET)[:100] + workbook(Data=SHEET)[3000:],
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_file_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=rf"^export\.csv: .*{cause}"):
        read(UNUSABLE[cause])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "pv_mw"}, "no column is named 'pv_mw'.*'time', 'pv_kw'"),
        ({"where": "site=A"}, "no column is named 'site'"),
        ({"where": "pv_kw=none"}, "no row has 'none'"),
        ({"time_column": "when"}, "0 columns are named 'when'"),
        ({"counter": True}, "cannot be a counter"),
        ({"unit": "%"}, "pv is read in one unit of power or energy"),
    ],
)
def test_an_option_that_does_not_fit_the_file_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read(PLAIN, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: cannot be read: No such file"):
        read_measurements(tmp_path / "gone.csv", PLANT)


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="1,000,000,001 bytes is over the limit"):
        read_measurements(tmp_path / "huge.csv", PLANT)


def test_too_many_rows_or_cells_are_refused():
    with pytest.raises(InputError, match="rows is over the limit of 20,000,000"):
        read(PLAIN + "\n" * files.MAX_ROWS)
    with pytest.raises(InputError, match="cells is over the limit"):
        read(PLAIN + "\n" * 20_000 + "," * 20_000)


def test_a_workbook_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 100_000)
    packed = io.BytesIO(workbook(Data=SHEET))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 100_000)
    with pytest.raises(InputError, match="bytes unpacked is over the limit"):
        read(packed.getvalue())


def test_a_cell_in_a_sheets_far_corner_is_refused_before_it_fills_the_memory():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(saved)
    with pytest.raises(InputError, match="cells is over the limit"):
        read(saved.getvalue())
