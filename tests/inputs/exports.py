"""A small plant's known output, and ways to write and read it as files."""

import io

import numpy as np
import openpyxl
import pandas as pd

from capfirm.inputs.measurements.reader import read_measurements
from capfirm.plant.sources import ReadOptions
from tests.plants import make_plant

PLANT = make_plant()  # 2000 kWp near Liège, with periods of 15 minutes
ZONE = PLANT.timezone


def output_kw(first="2024-06-13", days=2, step="15min"):
    """Make uneven power by local start, in multiples of 0.12 kW so energies print exactly."""
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    starts = pd.date_range(first, end, freq=step, tz=ZONE, inclusive="left", unit="ns")
    middles = (starts + pd.Timedelta(step) / 2).tz_convert("UTC")
    from_noon_h = (middles.hour + middles.minute / 60 - 11.6).to_numpy()
    sun = np.where(np.abs(from_noon_h) < 5, np.cos(from_noon_h / 10 * np.pi), 0)
    clouds = np.random.default_rng(1).uniform(0.5, 1, len(starts))
    return pd.Series(np.round(1500 * sun * clouds / 0.12) * 12 / 100, index=starts)


def text(heading, row, values):
    """Write a line for each value, using `row(local_start, value)`."""
    return "\n".join([heading, *(row(start, value) for start, value in values.items())]) + "\n"


def plain(values, column="pv_kw"):
    return text(f"time,{column}", lambda start, value: f"{start.isoformat()},{value}", values)


def comma(number, decimals=3):
    return f"{number:.{decimals}f}".replace(".", ",")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def read(content, quantity="pv", *, plant=PLANT, name="export.csv", **options):
    content = content.encode() if isinstance(content, str) else content
    return read_measurements(name, plant, quantity, ReadOptions(**options), content=content)


def assert_reads_as(reading, expected_kw):
    """Assert that every period with output has its value, and that no other has any."""
    expected = expected_kw.resample("15min").mean().tz_convert("UTC")
    got = reading.periods.iloc[:, 0]
    lit = got[got.fillna(0) != 0]
    assert list(lit.index) == list(expected.index[expected != 0])
    np.testing.assert_allclose(lit, expected[expected != 0], rtol=1e-6)


def warned(reading, words):
    return any(words in warning for warning in reading.warnings)
