"""A known series, written in random shapes among decoys, is read or asked about, never mistaken."""

import gzip
import re
import shlex
from random import Random

import pandas as pd

from capfirm.errors import InputError
from tests.inputs.exports import assert_reads_as, output_kw, read

POWER = output_kw(step="30min")
EXPECTED = POWER.resample("15min").ffill()
STEP = pd.Timedelta(minutes=30)
SEEDS = range(40)

# Headings, the factor from kW, and whether the values add up.
FORMS = {
    "kW": (["AC Power", "Leistung", "Pac", "PV", "Output", "Inv1", "Potenza", "Roof"], 1, False),
    "W": (["Current power", "Production", "P_AC", "Solar", "Puissance"], 1000, False),
    "kWh": (["Energy", "PV Yield", "Erzeugung", "Generation", "Value"], 0.5, False),
    "Wh": (["Total yield", "Zählerstand", "Energy"], 500, True),
}
LIKE_THE_SUN = {
    "W/m²": ["Solar Radiation", "GHI", "POA_Avg", "Einstrahlung", "Solar irradiance"],
    "A": ["PV Current", "Iac", "Corrente PV", "Output current", "PV-Strom"],
    "V": ["PV Voltage", "Udc", "Tension PV", "Solar volts"],
    "°C": ["PV module temperature", "ModTemp"],
    "": ["PV status", "Generator mode", "Expected production", "Reactive power"],
    "kW": ["DC power", "Grid feed-in", "Battery charge"],
}
LIKE_A_LOAD = {"kW": ["Consumption", "Load", "Aux", "Meter 2"], "": ["Wind", "Signal"]}
IDLE = {"": ["Solar panel", "PV", "Plant ID", "Stato"]}
TIMES = {
    "Time": "{:%F %R}",
    "Timestamp": "{:%FT%T%z}",
    "Datum|Uhrzeit": "{:%d.%m.%Y|%R}",
    "Date|Time": '{:%m/%d/%Y|="%R"}',
    "Year|Month|Day|Hour|Minute": "{:%Y|%m|%d|%H|%M}",
}


def decoys(random):
    courses = [
        (LIKE_THE_SUN, lambda: POWER * random.uniform(0.2, 0.8)),
        (LIKE_A_LOAD, lambda: POWER.map(lambda kw: random.uniform(100, 300))),
        (IDLE, lambda: POWER * 0),
    ]
    for names, course in random.choices(courses, weights=[4, 2, 1], k=random.randint(1, 4)):
        unit = random.choice(list(names))
        yield random.choice(names[unit]), unit if random.random() < 0.5 else "", course()


def random_file(random):
    """Return a file's content, the flags to read it with, and the heading of its series."""
    unit = random.choice(list(FORMS))
    names, factor, adds_up = FORMS[unit]
    values = POWER * factor * random.choice([1, 1, 1, -1] if not adds_up else [1])
    at_ends = random.random() < 0.5
    if adds_up:
        values = 7e7 + values.cumsum() - (0 if at_ends else values)
    name, states_unit = random.choice(names), random.random() < 0.6
    columns = [(name, unit if states_unit else "", values)]
    columns += {decoy[0]: decoy for decoy in decoys(random) if decoy[0] != name}.values()
    random.shuffle(columns)
    time_heading, time_format = random.choice(list(TIMES.items()))
    if random.random() < 0.3:
        unit_row = "|" * time_heading.count("|"), *(each[1] for each in columns)
        headings = [[time_heading, *(each[0] for each in columns)], unit_row]
    else:
        style = random.choice(["{} ({})", "{} [{}]"])
        headings = [[time_heading, *(style.format(n, u) if u else n for n, u, _ in columns)]]
    separator, mark = random.choice([(",", "."), (";", ","), ("\t", ".")])
    rows = [
        [time_format.format(time), *(f"{value:.2f}".replace(".", mark) for value in cells)]
        for time, *cells in zip(
            POWER.index + STEP * int(at_ends), *(c[2] for c in columns), strict=True
        )
    ]
    title = [["Plant report"], []] * (random.random() < 0.3)
    lines = ["|".join(row) for row in [*title, *headings, *rows[:: random.choice([1, -1])]]]
    content = "\n".join(lines).replace("|", separator).encode(random.choice(["utf-8", "utf-16"]))
    flags = {} if states_unit and random.random() < 0.7 else {"unit": unit}
    return (gzip.compress(content) if random.random() < 0.2 else content), flags, name


def test_the_reader_gives_the_series_or_offers_its_column_and_never_gives_another():
    questions = 0
    for seed in SEEDS:
        content, flags, name = random_file(Random(seed))
        try:
            reading = read(content, name=f"seed {seed}", **flags)
        except InputError as question:
            questions += 1
            offers = [
                shlex.split(each)[0] for each in re.findall("--column ('.*?')", str(question))
            ]
            right = [offer for offer in offers if re.fullmatch(rf"{name}( \W?k?Wh?\W?)?", offer)]
            if not right:
                raise
            reading = read(content, columns=right[:1], **flags)
        try:
            assert_reads_as(reading, EXPECTED)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {name} was read from {reading.how}") from error
    assert 0 < questions < len(SEEDS) / 4
