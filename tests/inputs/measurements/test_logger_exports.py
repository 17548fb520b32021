"""Files laid out as inverters, portals and meters export them, holding a known output."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.exports import assert_reads_as, comma, output_kw, read, text, warned, workbook

POWER = output_kw()
FINE = output_kw(step="5min")
QUARTER, FIVE = pd.Timedelta(minutes=15), pd.Timedelta(minutes=5)


def counted_kwh(power_kw):
    """Compute a counter's reading at the end of each row."""
    step = power_kw.index[1] - power_kw.index[0]
    return (power_kw.cumsum() * (step / pd.Timedelta(hours=1))).shift(freq=step)


def test_generation_is_found_among_other_flows():
    content = text(
        "Date/Time,Energy Consumed (Wh),Energy Produced (Wh),Exported to Grid (Wh)",
        lambda t, kw: f"{t:%m/%d/%Y %R},490,{kw * 250:.0f},{kw * 100:.0f}",
        POWER,
    )
    assert_reads_as(read(content), POWER)
    assert_reads_as(read(content, "export", columns=["3"]), POWER)
    assert read(content, "export").how.columns == ("Exported to Grid (Wh)",)


TWO_INVERTERS = text(
    "sep=;\nVersion 1|Delimiter semicolon\n\n;SN: 2000000001;SN: 2000000001;SN: 2000000002;"
    "SN: 2000000002\n;Gesamtertrag;Leistung;Gesamtertrag;Leistung\n;Counter;Analog;Counter;Analog"
    "\ndd.MM.yyyy HH:mm;kWh;kW;kWh;kW",
    lambda t, kwh: ";".join(
        [
            f"{t:%d.%m.%Y %R}",
            *(comma(n, 4) for n in (9e5 + kwh / 4, FINE[t - FIVE] / 4)),
            *(comma(n, 4) for n in (7e5 + kwh * 3 / 4, FINE[t - FIVE] * 3 / 4)),
        ]
    ),
    counted_kwh(FINE),
)


@pytest.mark.parametrize(
    "options", [{}, {"columns": ["Leistung"]}, {"unit": "kW"}, {"columns": ["2", "4"]}]
)
def test_inverters_under_serial_numbers_are_added_up(options):
    assert_reads_as(read(TWO_INVERTERS, **options), FINE)


def test_one_inverter_can_be_chosen_by_serial_number_and_unit():
    assert_reads_as(read(TWO_INVERTERS, columns=["2000000001"], unit="kW"), FINE / 4)


def test_event_rows_are_no_gaps_and_stated_lengths_are_used():
    lit = POWER[POWER > 0]
    content = text(
        "'Logger 7'\nDate;Time;Inverter No.;Periode [s];Energy positiv [Ws];Uac [V];Description\n"
        "2024-06-13;00:39:37;01;;;;Logging Start\n2024-06-13;12:03:51;01;;;;State 307",
        lambda t, kw: f"{t + QUARTER:%F;%T};1;900e0;{kw * 9e6:.0f}e-1;2280e-1;",
        lit,
    )
    reading = read(content)
    assert_reads_as(reading, POWER)
    assert len(reading.periods) == len(lit) and not reading.periods["filled"].any()


AUTUMN = output_kw("2024-10-26") + 4  # so that the repeated hour holds energy
AUTUMN["2024-10-27 02:00+01:00":"2024-10-27 02:45+01:00"] += 4


def registers(start, kw):
    times = f"{start:%d/%m/%Y;%T};{start + QUARTER:%d/%m/%Y;%T}"
    tariff = "Day" if 7 <= start.hour < 22 else "Night"
    flows = (("Offtake", 0.119), ("Injection", kw / 4))
    return "\n".join(f'{times};="5414";{flow} {tariff};{comma(kwh)};kWh' for flow, kwh in flows)


METER = text(
    "From (date);From (time);Until (date);Until (time);EAN;Register;Volume;Unit", registers, AUTUMN
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"columns": ["Volume"]},
        {"columns": ["Injection"]},
        {"where": ["register=injection*"]},
        {"where": ["Register=Injection Day", "Register=Injection Night"]},
    ],
)
def test_a_meters_registers_are_told_apart_through_the_repeated_hour(options):
    reading = read(METER, "export", **options)
    assert_reads_as(reading, AUTUMN)
    assert reading.warnings == ()


def test_a_series_name_may_carry_the_unit():
    def rows(start, kw):
        flows = (("Import", 0.3), ("Export", kw))
        end = f"{start + QUARTER:%d-%m-%Y %R}"
        return "\n".join(f"0024,{value},Active {flow} (kW),{end}" for flow, value in flows)

    content = text("Meter Serial Number,Read Value,Read Type,Date and End Time", rows, AUTUMN[::-1])
    assert_reads_as(read(content, "export"), AUTUMN)


def test_a_grid_meter_read_as_pv_is_warned_of():
    assert warned(read(METER), "looks like export to the grid")


def test_a_unit_in_the_notes_is_used_and_consumption_is_warned_of():
    content = text(
        "Compteur;Date de debut;Grandeur;Unite\n0001;09/08/2023;Consommation;W\nHorodate;Valeur",
        lambda t, kw: f"{(t + QUARTER).isoformat()};{kw * 1000:.0f}",
        POWER,
    )
    reading = read(content)
    assert_reads_as(reading, POWER)
    assert warned(reading, "consumption")


def test_a_workbook_with_negative_production_and_totals():
    heading = ["DateFrom", "DateTo", "Price", "ConsumptionKwh", "ProductionKwh", None, "GasKwh"]
    rows = [
        [f"{t:%F %T}", f"{t + QUARTER:%F %T}", 0.1, 0.7, -kw / 4, None, 0.006]
        for t, kw in POWER.items()
    ]
    reading = read(workbook(Sheet=[heading, *rows, [None, None, None, 5201.6, -2239.5]]))
    assert_reads_as(reading, POWER)
    assert (reading.how.sign, reading.warnings) == ("negative", ())


def test_a_portal_report_with_a_title_and_summer_time_marks():
    heading = ["Statistical Period", "Theoretical Yield (kWh)", "PV Yield (kWh)", "Revenue (€)"]
    rows = [[f"{t:%F %T} DST", kw / 3, kw / 4, 1.5] for t, kw in POWER.items()]
    assert_reads_as(read(workbook(Sheet=[["Plant Report_Liège"], heading, *rows])), POWER)


def test_a_hybrid_inverter_with_battery_and_grid_columns():
    content = text(
        "Zeit,PV-Ertrag(W),Netz(W),Batterie(W),Gesamtverbrauch(W),Batterieladung(%)",
        lambda t, kw: f"{t:%F %T},{kw * 1000:.0f},63,-2631,353,{t.hour * 4}",
        FINE,
    )
    assert_reads_as(read(content), FINE)
    assert read(content, "soc").periods["soc_kwh"].iloc[40] == 400


def test_ac_output_is_preferred_to_dc_input():
    content = text(
        "Time,Status,Vpv1(V),Ppv1(W),Ppv2(W),Pac(W),Temperature(℃)",
        lambda t, kw: f"{t:%F %T},Normal,350,{kw * 520:.0f},{kw * 520:.0f},{kw * 1000:.0f},41",
        FINE,
    )
    assert_reads_as(read(content), FINE)


def test_a_data_logger_with_four_rows_of_headings():
    content = text(
        '"TOA5","Roof","CR1000","1234"\n"TIMESTAMP","RECORD","GHI_Avg","P_Avg"\n'
        '"TS","RN","W/m^2","kW"\n"","","Avg","Avg"',
        lambda t, kw: f'"{t + FIVE:%F %T}",{t.minute},"NAN",{kw}',
        FINE,
    )
    assert_reads_as(read(content), FINE)


def test_a_zone_in_the_headings_is_the_files_clock():
    content = text(
        "timestamp,Solar Charger [0],Battery Monitor [1]\n,PV power,Power\nAsia/Tokyo (+09:00),W,W",
        lambda t, kw: f"{t.tz_convert('Asia/Tokyo'):%F %T},{kw * 1000:.0f},5",
        POWER,
    )
    assert_reads_as(read(content), POWER)


def test_local_and_utc_columns_side_by_side_are_one_time():
    content = text(
        "Local time,Time (UTC),Power [MW]",
        lambda t, kw: f"{t:%F %R},{t.tz_convert('UTC'):%F %R},{kw / 1000:.5f}",
        POWER,
    )
    assert_reads_as(read(content), POWER)


def test_a_utility_download_with_inclusive_end_times():
    content = text(
        'Name,A Plant\nAddress,"1 Main St, Town"\n\n'
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
        lambda t, kw: f"Electric usage,{t:%F,%R},{t + pd.Timedelta('14min'):%R},0.1,{kw / 4},$0.03",
        POWER,
    )
    reading = read(content, "export")
    assert_reads_as(reading, POWER)
    assert reading.warnings == ()


def test_inverters_side_by_side_under_one_heading_are_added_up_when_it_is_named():
    content = text(
        "#Date;Time;INV;Pac;Status;INV;Pac;Status",
        lambda t, kw: f"{t:%d.%m.%y;%T};1;{kw * 250:.0f};7;2;{kw * 750:.0f};7",
        FINE[::-1],
    )
    assert_reads_as(read(content, columns=["Pac"], unit="W"), FINE)


def test_inverters_one_under_another_are_added_up():
    content = text(
        "Time,Inverter,Active power (kW)",
        lambda t, kw: f"{t:%F %R},INV-1,{kw / 4}\n{t:%F %R},INV-2,{kw * 3 / 4}",
        POWER,
    )
    assert_reads_as(read(content), POWER)
    assert_reads_as(read(content, where=["Inverter=INV-1"]), POWER / 4)


def test_a_home_automation_history_with_several_sensors():
    def rows(start, kw):
        utc = start.tz_convert("UTC")
        return f"sensor.pv_power,{kw},{utc:%FT%T}.000Z\nsensor.house_load,3,{utc:%FT%R}:07.214Z"

    assert_reads_as(read(text("entity_id,state,last_changed", rows, FINE), unit="kW"), FINE)


def test_a_dashboard_that_writes_each_value_in_its_own_unit():
    content = text(
        "Time,Solar",
        lambda t, kw: f"{t:%F %T},{f'{kw / 1000:.5f} MW' if kw > 1000 else f'{kw} kW'}",
        POWER,
    )
    assert_reads_as(read(content), POWER)


def test_a_days_file_takes_its_date_from_its_name():
    day = POWER[:96]
    content = text(
        ";Roof / Power / Mean Values  [kW]",
        lambda t, kw: f"{t + QUARTER:%I:%M %p};{kw or ''}",
        day,
    )
    assert_reads_as(read(content, name="Roof_Analysis_2024_06_13.csv"), day)


def test_hours_numbered_from_1_to_24_end_their_rows():
    hourly = output_kw(step="1h")
    content = text(
        "Fecha;Hora;Generación kWh", lambda t, kw: f"{t:%d/%m/%Y};{t.hour + 1};{kw}", hourly
    )
    assert_reads_as(read(content), hourly.resample("15min").ffill())


def test_a_daily_counter_is_taken_over_the_power_that_agrees_with_it():
    lit = FINE[FINE > 0]
    today_kwh = (lit.groupby(lit.index.date).cumsum() / 12).shift(freq=FIVE)
    content = text(
        "Date,Time,Energy (kWh),Power (W)",
        lambda t, kwh: f"{t:%Y%m%d,%R},{kwh:.3f},{lit[t - FIVE] * 1000:.0f}",
        today_kwh,
    )
    reading = read(content)
    assert reading.how.values == "counter"
    np.testing.assert_allclose(reading.energy_kwh.sum(), FINE.sum() / 12)
