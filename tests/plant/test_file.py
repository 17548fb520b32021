"""A plant file reads the same however it is saved, and a wrong one is explained."""

import re

import pytest

from capfirm.errors import PlantFileError
from capfirm.plant.file import load_plant
from tests.plants import REFERENCE

GOOD = (REFERENCE / "contract-cre-evening.toml").read_text()
WINDOW = GOOD[GOOD.index("[[contract.windows]]") :]


def load(tmp_path, content):
    path = tmp_path / "plant.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_plant(path)


def changed(key, line):
    """The good file with the first line that sets `key` replaced."""
    content, count = re.subn(rf"(?m)^{key} = .*$", lambda _: line, GOOD, count=1)
    assert count == 1
    return content


SAVED = {
    "byte-order mark": GOOD.encode("utf-8-sig"),
    "UTF-16": GOOD.encode("utf-16"),
    "Windows-1252 in a comment": f"# Liège\n{GOOD}".encode("cp1252"),
    "Windows line ends": GOOD.replace("\n", "\r\n"),
    "old Mac line ends": GOOD.replace("\n", "\r"),
    "code fence": f"```toml\n{GOOD}```",
    "no-break spaces": GOOD.replace(" ", "\xa0"),
    "typeset quotation marks": re.sub(r'"(.*)"', r"“\1”", GOOD),
    "keyword in capitals": GOOD.replace('"cre"', '"CRE"'),
    "numbers in quotes": re.sub(r"= ([\d.]+)", r'= "\1"', GOOD),
    "TOML's own times": re.sub(r'"(\d\d:\d\d)"', r"\1:00", GOOD),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_resaved_plant_file_gives_the_same_plant(tmp_path, way):
    assert load(tmp_path, SAVED[way]) == load(tmp_path, GOOD)


def test_folders_are_relative_to_the_file_and_keep_their_spelling(tmp_path):
    plant = load(
        tmp_path, GOOD + '[pv]\nfolder = "l’été\xa0#1"\ncolumns = "Leistung"\nunit = "w"\n'
    )
    assert plant.pv.folder == tmp_path / "l’été\xa0#1"
    assert (plant.pv.columns, plant.pv.unit) == (("Leistung",), "W")


WRONG = {
    "has no settings": "# nothing yet\n",
    "is not a plant file": b"PK\x03\x04\x14\0\0\0" + bytes(range(256)),
    "line 3.*latitude = 50,61.*decimal point": changed("latitude", "latitude = 50,61"),
    "Put text in double quotes": changed("timezone", "timezone = Europe/Brussels"),
    "time of day in quotes": changed("deadline", "deadline = 16:00"),
    "Write the number alone": changed("charge_kw", "charge_kw = 1000 kW"),
    "Give the key a value": changed("charge_kw", "charge_kw ="),
    "key = value": changed("charge_kw", "charge_kw: 1000"),
    "each key and table once": GOOD + "[battery]\n",
    "Windows path in single quotes": GOOD + '[pv]\nfolder = "C:\\Users\\pv"\n',
    "pv.folder: .* is not a folder's name": GOOD + '[pv]\nfolder = "D:\\new"\n',
    "pv.folder: .*Save it as UTF-8": (GOOD + '[pv]\nfolder = "été"\n').encode("cp1252"),
    "latitude: this is missing": changed("latitude", ""),
    "battery: unknown key 'capacity'; did you mean 'capacity_kwh'": changed(
        "capacity_kwh", "capacity = 5"
    ),
    "unknown key 'batery'; did you mean 'battery'": GOOD.replace("[battery]", "[batery]"),
    "name: 'my plant' cannot be a plant's name": changed("name", 'name = "my plant"'),
    "timezone: .*such as 'Europe/Brussels'": changed("timezone", 'timezone = "Europe/Bruxelles"'),
    "latitude: must be at most 90, not 506.1": changed("latitude", "latitude = 506.1"),
    "latitude: must be a finite number": changed("latitude", "latitude = nan"),
    "latitude: must be a number, like 12.5, not '50,6'": changed("latitude", 'latitude = "50,6"'),
    "battery.charge_kw: must be a number, not true": changed("charge_kw", "charge_kw = true"),
    "battery.charge_efficiency: must be at most 1, not 95": changed(
        "charge_efficiency", "charge_efficiency = 95"
    ),
    r"initial_soc_kwh \(2000\) must lie between": changed(
        "initial_soc_kwh", "initial_soc_kwh = 2000"
    ),
    "period_minutes: must be one of 15, 30, 60, not 20": changed(
        "period_minutes", "period_minutes = 20"
    ),
    "contract.deadline: '4 pm' is not a time of day": changed("deadline", 'deadline = "4 pm"'),
    "contract.penalty.kind: this is missing.*quadratic": changed("kind", ""),
    "contract.penalty.kind: must be one of .*did you mean 'quadratic'": changed(
        "kind", 'kind = "quadratik"'
    ),
    "contract.penalty.eur_per_kwh2: this is missing": changed("kind", 'kind = "quadratic"'),
    "contract.penalty.price_factor: must be at least 0": changed(
        "kind", 'kind = "linear"\nprice_factor = -1'
    ),
    "contract.penalty: unknown key 'eur_per_kwh2'": changed(
        "kind", 'kind = "cre"\neur_per_kwh2 = 1'
    ),
    "contract.penalty: must be a table": GOOD.replace("[contract.penalty]\nkind", "penalty"),
    r"contract.windows: must be a list.*\[\[two brackets": GOOD.replace("[[", "[").replace(
        "]]", "]"
    ),
    r"contract.windows \(number 2\).to: this is missing": GOOD + WINDOW.replace('to = "21:00"', ""),
    "19:00 to 21:00 overlaps the window from 20:00": GOOD + WINDOW.replace("19:00", "20:00"),
    "19:10 to 21:00 cuts a period": changed("from", 'from = "19:10"'),
    "21:00 to 21:00 is empty": changed("from", 'from = "21:00"'),
    "above export_limit_kw": changed("min_nomination_kw", "min_nomination_kw = 2500"),
    "scenarios.count: must be a whole number, not 2.5": GOOD + "[scenarios]\ncount = 2.5\n",
    "pv.unit: 'kVA' is not a unit": GOOD + '[pv]\nunit = "kVA"\n',
    r"pv.timezone: .*fixed offset such as 'UTC\+2'": GOOD + '[pv]\ntimezone = "summer"\n',
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_plant_file_is_explained(tmp_path, message):
    with pytest.raises(PlantFileError, match=rf"(?s)plant\.toml.*{message}"):
        load(tmp_path, WRONG[message])


def test_all_wrong_values_are_listed_at_once(tmp_path):
    with pytest.raises(PlantFileError) as refusal:
        load(tmp_path, GOOD.replace("charge_kw = 1000", "charge_kw = -1"))
    assert str(refusal.value).splitlines()[1:] == [
        "battery.charge_kw: must be at least 0, not -1",
        "battery.discharge_kw: must be at least 0, not -1",
    ]


def test_a_missing_plant_file_is_named(tmp_path):
    with pytest.raises(PlantFileError, match=r"Cannot read .*gone\.toml: No such file"):
        load_plant(tmp_path / "gone.toml")


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"battery": {"charge_kw": -1}}, "^battery.charge_kw: must be at least 0, not -1$"),
        ({"battery": {"charge": 1}}, "battery: unknown key 'charge'; did you mean 'charge_kw'"),
        ({"batery": {"charge_kw": 1}}, "unknown key 'batery'; did you mean 'battery'"),
        ({"battery": 500}, "battery: must be a table"),
        ({"latitude": {"north": 1}}, "latitude: must be a number"),
        ({"array": {"tilt_deg": 20}}, "array.azimuth_deg: this is missing; add it"),
    ],
)
def test_a_wrong_change_in_python_is_explained_as_in_the_file(tmp_path, changes, says):
    with pytest.raises(PlantFileError, match=says) as refusal:
        load(tmp_path, GOOD).with_settings(**changes)
    assert isinstance(refusal.value, ValueError)
