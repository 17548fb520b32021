"""Zip and gzip archives are read in memory, up to a limit."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import pytest

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.forecasts.files import is_forecast, read_forecast
from tests.inputs.exports import PLANT, assert_reads_as, output_kw, plain, read, text, workbook

POWER = output_kw()
PLAIN = plain(POWER).encode()
SHEET = [["time", "pv_kw"], *([start.isoformat(), kw] for start, kw in POWER.items())]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def day(power_kw):
    return text("Time;Power (kW)", lambda t, kw: f"{t:%R};{kw}", power_kw)


READABLE = {
    "gzip": gzip.compress(PLAIN),
    "gzip in two parts": gzip.compress(PLAIN[:999]) + gzip.compress(PLAIN[999:]),
    "zip": zipped({"june/pv.csv": PLAIN, "__MACOSX/._pv.csv": b"\0", "read.txt": "Our data."}),
    "a workbook in a zip": zipped({"pv.xlsx": workbook(Data=SHEET)}),
}


@pytest.mark.parametrize("kind", READABLE)
def test_an_archive_is_read_as_the_file_in_it(kind):
    assert_reads_as(read(READABLE[kind]), POWER)


def test_the_files_of_an_archive_are_chosen_or_joined_on_request():
    content = zipped({"2024-06-13.csv": day(POWER[:96]), "2024-06-14.csv": day(POWER[96:])})
    with pytest.raises(InputError, match=r"--sheet '2024-06-13.csv'.*--sheet '\*'"):
        read(content)
    assert_reads_as(read(content, sheet="*14.csv"), POWER[96:])
    assert_reads_as(read(content, sheet="*"), POWER)


def test_a_forecast_may_be_packed_too():
    content = text("issued_at,time,pv_kw", lambda t, kw: f"2024-06-12T06:00Z,{t},{kw}", POWER)
    packed = gzip.compress(content.encode())
    assert is_forecast(packed)
    assert list(read_forecast("f.gz", PLANT, content=packed)["pv_kw"]) == pytest.approx(list(POWER))


UNUSABLE = {
    "repeats times of another file": zipped({"east.csv": PLAIN, "west.csv": PLAIN}),
    "has other headings": zipped({"a.csv": PLAIN, "b.csv": plain(POWER, "pv_w")}),
    "holds another archive": zipped({"a.gz": gzip.compress(PLAIN)}),
    "holds no file": zipped({"empty/": b""}),
    "cannot be unpacked": gzip.compress(PLAIN)[:-20],
    "nor a whole zip archive": zipped({"a.csv": PLAIN})[:-30],
    "not packed with Deflate": zipped({"a.csv": PLAIN}, zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_archive_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=rf"^export\.csv: .*{cause}"):
        read(UNUSABLE[cause], sheet="*")


def understated(content):
    """Make a zip file's directory say that its file has 100 bytes."""
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + struct.pack("<I", 100) + content[at + 4 :]


@pytest.mark.parametrize(
    ("packed", "cause"),
    [
        (gzip.compress, "over the limit of 1,000,000 bytes"),
        (lambda content: zipped({"a": content}), "over the limit of 1,000,000 bytes"),
        (lambda content: understated(zipped({"a": content})), "cannot be unpacked"),
    ],
    ids=["gzip", "zip", "zip with a wrong size"],
)
def test_the_limit_holds_while_unpacking(monkeypatch, packed, cause):
    content = packed(bytes(30_000_000))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read(content)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 15_000_000
