"""A column is chosen on its unit, its heading and its values, or the reader asks."""

import pytest

from capfirm.errors import InputError
from tests.inputs.exports import assert_reads_as, output_kw, plain, read, text, warned

POWER = output_kw()
TODAY_KWH = POWER.groupby(POWER.index.date).cumsum() / 4
COURSES = {
    "pv": lambda t, kw: kw,
    "sun": lambda t, kw: round(kw * 0.6, 2),
    "dc": lambda t, kw: round(kw * 1.04, 2),
    "load": lambda t, kw: 200 + t.minute,
    "blank": lambda t, kw: "",
    "zero": lambda t, kw: 0,
    "today": lambda t, kw: round(TODAY_KWH[t], 2),
}


def table(columns):
    def row(start, kw):
        cells = (str(COURSES[course](start, kw)) for course in columns.values())
        return ",".join([f"{start:%F %R}", *cells])

    return text(",".join(["Time", *columns]), row, POWER)


@pytest.mark.parametrize(
    "columns",
    [
        {"Solar Radiation": "sun", "Output": "pv"},
        {"PV AC-Strom": "sun", "PV-Spannung": "sun", "Leistung": "pv"},
        {"PV status": "sun", "Current power": "pv"},
        {"Output current": "sun", "Inv1": "pv"},
        {"Solar": "zero", "Power [kW]": "pv"},
        {"Power east (kW)": "load", "Power west (kW)": "pv"},
        {"Daily yield": "today", "AC power": "pv"},
        {"Production (W)": "pv", "Load (kW)": "load"},
        {"Meter kW (A)": "pv", "Current (A)": "sun"},
        {"Predicted production (kW)": "dc", "Actual (kW)": "pv"},
        {"Available PV power (kW)": "dc", "Active power (kW)": "pv"},
        {"Self-used PV (kW)": "sun", "Power (kW)": "pv"},
        {"Solar": "pv", "Powerwall": "sun", "Wallbox": "sun"},
        {"PV (kW)": "pv", "Output (kW)": "load"},
        {"PV (kW)": "pv", "Output (kW)": "pv"},
        {"PV (kW)": "pv", "Inverter 1 output (kW)": "sun"},
        {"PV (kW)": "pv", "Clear sky (kW)": "dc"},
        {"pv_kw": "pv", "total_kw": "dc"},
        {"PV power (kW)": "blank", "AC power (kW)": "pv"},
        {"PV (kW)": "pv", "PV 2 (kW)": "zero"},
        {"PV (kW)": "pv", "PV model (kW)": "dc"},
        {"Available power (kW)": "pv", "Load (kW)": "load"},
        {"Flagstaff": "pv"},
        {"Sunshine Farm": "pv", "Sunshine duration": "sun", "Solar zenith": "sun"},
    ],
    ids=" | ".join,
)
def test_the_evidence_picks_the_power_among_other_quantities(columns):
    assert_reads_as(read(table(columns), unit="kW"), POWER)


@pytest.mark.parametrize(
    "columns",
    [
        {"Solar": "sun", "Power [kW]": "pv"},
        {"PV (kW)": "zero", "Output (kW)": "pv"},
        {"PV (kW)": "sun", "PV roof (kW)": "pv"},
        {"PV-Strom": "sun", "Roof": "pv"},
        {"Sensor 1": "sun", "Inv1": "pv"},
        {"Load (kW)": "load", "Roof": "pv"},
        {"PV Power(kW)": "dc", "Output Power(kW)": "pv"},
        {"PV1 Power(kW)": "sun", "AC Power(kW)": "pv"},
        {"PV L1 (kW)": "sun", "L2 (kW)": "pv"},
        {"PV east (kW)": "sun", "Total (kW)": "pv"},
        {"Generator Power(kW)": "zero", "Ppv(kW)": "pv"},
        {"PV to grid (kW)": "sun", "PV to battery (kW)": "pv"},
    ],
    ids=" | ".join,
)
def test_evidence_that_conflicts_is_a_question_with_the_flag_for_the_right_column(columns):
    right = list(columns)[-1]
    with pytest.raises(InputError) as question:
        read(table(columns), unit="kW")
    assert f"--column {right!r}" in str(question.value)
    assert_reads_as(read(table(columns), unit="kW", columns=right), POWER)


def test_columns_with_one_heading_are_offered_by_number():
    content = text("Time,Power (kW),Power (kW)", lambda t, kw: f"{t},{kw},{kw / 2}", POWER)
    with pytest.raises(InputError, match=r"--column 2 for 'Power \(kW\)' or --column 3 for"):
        read(content)


@pytest.mark.parametrize("heading", ["GHI", "Sun (W/m²)", "PV current", "Uac [V]", "Stato"])
@pytest.mark.parametrize("is_named", [False, True])
def test_another_quantity_is_never_power_whatever_the_flags_say(heading, is_named):
    with pytest.raises(InputError, match=r"no column holds pv|neither power nor energy"):
        read(table({heading: "sun"}), unit="kW", columns=["2"] * is_named)


def test_a_heading_that_contradicts_the_unit_in_the_cells_draws_a_warning():
    content = text("Time,Power (kW)", lambda t, kw: f"{t},{kw} W", POWER)
    assert warned(read(content), "--unit kW")


def test_a_counter_is_never_power():
    with pytest.raises(InputError, match="rises like a counter"):
        read(table({"Yield today": "today"}), unit="kW")


def test_other_quantities_among_stacked_series_are_passed_over():
    content = text(
        "Time,Metric,Value", lambda t, kw: f"{t},pv_voltage,{kw / 2}\n{t},ac_power,{kw}", POWER
    )
    with pytest.raises(InputError, match="--where 'Metric=ac_power'"):
        read(content, unit="kW")


def test_a_night_on_which_every_column_is_zero_is_no_question():
    content = text("Time,PV,Power (kW)", lambda t, kw: f"{t},0,0", POWER[:8])
    assert list(read(content, unit="kW").periods["pv_kw"]) == [0] * 8


@pytest.mark.parametrize("heading", ["Time,PV (kW)", "timestamp,pv_kw", "time,PV_kW"])
def test_only_the_exact_headings_make_a_file_plain(heading):
    content = plain(POWER).replace("time,pv_kw", heading)
    assert warned(read(content), "does not say whether a time starts or ends")


def test_a_vendors_export_column_tells_the_kind_only_if_no_other_could_be_pv():
    assert read(table({"Import (kW)": "load", "Export (kW)": "pv"}), None).quantity == "export"
    assert read(table({"Yield (kW)": "pv", "Export (kW)": "sun"}), None).quantity == "pv"
    with pytest.raises(InputError, match="--kind export or --kind pv"):
        read(table({"Power (kW)": "pv", "Export (kW)": "sun"}), None)


@pytest.mark.parametrize("heading", ["pv_kwh", "PV (kWh)"])
def test_a_rising_morning_is_energy_per_row_under_capfirms_name_and_else_a_question(heading):
    morning = POWER.iloc[40:44] * 0 + [40, 80, 140, 200]
    content = plain(morning / 4, heading).replace("time,", "timestamp,")
    reading = read(content)
    assert_reads_as(reading, morning)
    assert warned(reading, "--counter")
    with pytest.raises(InputError, match="--counter or --no-counter"):
        read(content.replace(heading, "Yield (kWh)"))


@pytest.mark.parametrize(
    ("quantity", "blank", "other"),
    [("pv", "Production (kW)", "Grid feed-in (kW)"), ("export", "Feed-in (kW)", "Import (kW)")],
)
def test_another_flow_never_stands_in_for_a_blank_column(quantity, blank, other):
    with pytest.raises(InputError, match=f"there is no value in '{blank[:7]}"):
        read(table({blank: "blank", other: "sun"}), quantity)


def test_modelled_power_is_read_with_a_warning_only_if_the_file_has_no_measured_one():
    reading = read(table({"Simulated PV (kW)": "pv"}))
    assert_reads_as(reading, POWER)
    assert warned(reading, "looks like modelled")
    with pytest.raises(InputError, match="no column holds pv"):
        read(table({"Simulated PV (kW)": "pv", "Production (kW)": "blank"}))


@pytest.mark.parametrize("heading", ["État de charge", "Stato di carica", "Estado de carga"])
def test_a_state_of_charge_is_no_status(heading):
    reading = read(table({heading: "load", "PV (kW)": "pv"}), "soc", unit="kWh")
    assert list(reading.periods["soc_kwh"][:2]) == [200, 215]
