"""An operator's week, through the commands, the page and the public views alone.

The commands run in this process, on a clock that the test sets, and `capfirm nominate`, `settle`
and `watchdog` stand in for the scheduler. The backfill runs in the Airflow that it starts itself.
The money is worked out here from the contract's formulas, with none of capfirm's code.
"""

import json
import os
import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import ROUND_HALF_UP, Decimal
from types import SimpleNamespace
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from fastapi.testclient import TestClient

from capfirm.web.event_forms import Editor
from capfirm.web.routes import create_app
from tests.reports.reading import rows_of, text_of

pytestmark = pytest.mark.system

ZONE, ONE_DAY, PERIOD = ZoneInfo("Europe/Brussels"), timedelta(days=1), timedelta(minutes=15)
MON, TUE, WED, THU, FRI, SAT, SUN, NEXT_MON = (date(2025, 6, day) for day in range(9, 17))
HISTORY = [MON - ago * ONE_DAY for ago in range(28, 0, -1)]
BACKFILLED, LIVE = HISTORY[-4:], [TUE, WED, THU, FRI, SAT, SUN]

OLD_PRICE, NEW_PRICE = Decimal("0.08"), Decimal("0.11")  # EUR/kWh, the new one from Thursday on
BAND_KWH, PENALTY_EUR_PER_KWH2 = Decimal(5), Decimal("0.02")
OUTAGE = slice(9 * 4, 13 * 4)  # of Wednesday's periods
CURTAILMENT, CURTAILED_KW = slice(11 * 4, 14 * 4), 100  # of Thursday's
NOON = 12 * 4


def test_an_operators_week(capfirm, database_url, home, tmp_path, monkeypatch):
    week = Week(capfirm, home, tmp_path)
    monkeypatch.setattr(
        "capfirm.plant.days.datetime", Mock(wraps=datetime, now=lambda zone: week.now)
    )

    on_monday_the_plant_is_set_up_from_the_loggers_export(week)
    the_days_before_are_backfilled(week)
    it_goes_live_and_delivers_tuesday(week)
    on_tuesday_an_outage_is_announced_on_the_page(week)
    wednesday_runs_by_itself(week)
    on_thursday_a_wrong_meter_file_is_replaced(week)
    on_friday_a_curtailment_order_is_entered_late(week)
    the_price_changes_from_the_day_before(week)
    on_saturday_a_dull_morning_is_revised_at_the_gate(week)
    sunday_is_overridden_by_hand(week)
    on_monday_every_amount_follows_from_the_contract(week)
    the_statement_adds_those_amounts_up(week)
    every_change_is_shown_with_its_cause(week)
    doing_it_all_again_adds_nothing(week)


# The steps ---------------------------------------------------------------------------------------


def on_monday_the_plant_is_set_up_from_the_loggers_export(week):
    week.turn_to(MON, "09:00")
    export = week.write_pv(week.desk / "Anlage Ridge.csv", HISTORY)
    week.run("init", "ridge", "--timezone", ZONE.key, "--capacity-kwp", 400)
    week.set_keys(
        price_eur_per_kwh=OLD_PRICE,
        ramp_kw_per_period=40,
        deadband_kw=4 * BAND_KWH,
        eur_per_kwh2=PENALTY_EUR_PER_KWH2,
    )
    week.add_to_plant_file(f'[[delivery]]\nto = "{week.grid}"')

    inspect = ("inspect", export, "--plant", "ridge", "--json")
    [question] = json.loads(week.run(*inspect))["warnings"]
    assert "`stamp` in the plant file" in question
    week.plant_file.write_text(
        week.plant_file.read_text().replace("\n[pv]", '\n[pv]\nstamp = "start"')
    )
    seen = json.loads(week.run(*inspect))
    week.run("ingest", "ridge", export)

    assert seen["warnings"] == []
    assert seen["daily_kwh"] == pytest.approx({str(day): sum(pv_kw(day)) / 4 for day in HISTORY})
    stored = week.view("measurements", "period_start")
    assert stored[0].period_start == starts_of(HISTORY[0])[0]
    assert [float(row.pv_kw) for row in stored] == pytest.approx(
        [kw for day in HISTORY for kw in pv_kw(day)]
    )


def the_days_before_are_backfilled(week):
    said = week.run("backfill", "ridge", "--from", BACKFILLED[0], "--to", BACKFILLED[-1])

    assert "4 of 4 days nominated, 4 settled" in said
    assert [row.kind for row in week.view("nomination_revisions")] == ["backfill"] * 4
    assert list(week.grid.iterdir()) == []


def it_goes_live_and_delivers_tuesday(week):
    assert week.run("deliver", "ridge", "--check").startswith("ok")
    week.turn_to(MON, "15:00")
    assert f"{TUE} has no nomination" in week.run("status", "--check", fails=True)

    assert "on time, revision 1" in week.run("nominate", "ridge")

    assert week.sent_file(TUE).read_text() == week.run("export", "ridge")
    week.pass_deadline()


def on_tuesday_an_outage_is_announced_on_the_page(week):
    week.drop_files(MON)
    week.nominate_tomorrow(TUE)
    whole_array_kwh = week.sent_kwh(WED)
    week.turn_to(TUE, "14:30")
    page = f"/plants/ridge/days/{WED}"
    token = re.search(r'name="token" value="(\w+)"', week.browser.get(page).text)[1]
    outage = {"kind": "pv", "from": f"{WED}T09:00", "to": f"{WED}T13:00", "share": "0.25"}

    reply = week.browser.post(f"{page}/events", data=outage | {"reason": "Service", "token": token})

    assert "planned for other conditions" in text_of(reply.text)
    assert "planned for other conditions" in week.run("status", "--check", fails=True)
    week.run("watchdog")
    assert sum(week.sent_kwh(WED)[OUTAGE]) < sum(whole_array_kwh[OUTAGE]) / 2
    [event] = json.loads(week.run("event", "list", "ridge", "--json"))
    assert (event["entered_by"], event["reason"]) == ("ann", "Service")
    week.pass_deadline()


def wednesday_runs_by_itself(week):
    week.settle_yesterday(WED)
    week.nominate_tomorrow(WED)
    week.pass_deadline()


def on_thursday_a_wrong_meter_file_is_replaced(week):
    true_kwh = week.metered_kwh(WED)
    halved_kwh = [kwh / 2 for kwh in true_kwh]
    week.settle_yesterday(THU, halved_kwh)
    week.turn_to(THU, "10:00")
    assert f"meter-{WED}.csv" in week.run("files", "ridge")

    week.run("withdraw", "ridge", f"meter-{WED}.csv")
    week.run("ingest", "ridge", week.write_meter(week.desk / "corrected.csv", WED, true_kwh))

    assert "These figures do not show yet" in week.page(f"days/{WED}")
    assert f"{WED} changed from" in week.run("settle", "ridge")
    before, after = (bill(week.sent_kwh(WED), kwh, OLD_PRICE) for kwh in (halved_kwh, true_kwh))
    week.expect_change(WED, before, after, f"meter-{WED}.csv was withdrawn", "corrected.csv")
    week.nominate_tomorrow(THU)
    week.pass_deadline()


def on_friday_a_curtailment_order_is_entered_late(week):
    week.settle_yesterday(FRI)
    week.turn_to(FRI, "09:00")
    order = ("--from", f"{THU}T11:00", "--to", f"{THU}T14:00", "--kw", CURTAILED_KW)

    said = week.run("event", "add", "ridge", "curtailment", *order, "--reason", "Order 118")
    week.run("watchdog")

    assert "only the settlement follows" in said
    before, after = (week.bill_of(THU, OLD_PRICE, waived) for waived in (slice(0), CURTAILMENT))
    week.expect_change(THU, before, after, "curtailment at 100 kW, Order 118")


def the_price_changes_from_the_day_before(week):
    week.turn_to(FRI, "11:00")
    week.add_to_plant_file(f"[[changes]]\nfrom = {THU}\ncontract.price_eur_per_kwh = {NEW_PRICE}")
    gate = '{ at = "10:00", from = "12:00" }'
    week.add_to_plant_file(f"[[changes]]\nfrom = {SAT}\ncontract.gates = [{gate}]")

    week.run("register", "ridge")
    week.run("watchdog")

    before, after = (week.bill_of(THU, price, CURTAILMENT) for price in (OLD_PRICE, NEW_PRICE))
    week.expect_change(THU, before, after, f"from {THU} was entered", "from 0.08 to 0.11")
    week.nominate_tomorrow(FRI)
    week.pass_deadline()


def on_saturday_a_dull_morning_is_revised_at_the_gate(week):
    week.settle_yesterday(SAT)
    week.saturday_before_gate_kwh = day_ahead_kwh = week.sent_kwh(SAT)
    week.turn_to(SAT, "09:45")
    week.write_pv(week.inbox / "pv" / f"logger-{SAT}.csv", [SAT])

    assert "on time, revision 2" in week.run("renominate", "ridge")

    revised_kwh = week.sent_kwh(SAT)
    assert revised_kwh[:NOON] == day_ahead_kwh[:NOON]
    assert sum(revised_kwh[NOON:]) < sum(day_ahead_kwh[NOON:]) * Decimal("0.8")
    week.turn_to(SAT, "13:05")
    week.run("watchdog")
    advice = json.loads(week.run("setpoint", "ridge", "--soc-kwh", 20, "--pv-kw", 60, "--json"))
    assert advice["nomination_kw"] == pytest.approx(4 * float(revised_kwh[13 * 4]), abs=1e-3)
    readings = {"soc_kwh": 20, "pv_kw": 60}
    assert week.browser.get("/plants/ridge/setpoint", params=readings).json() == advice


def sunday_is_overridden_by_hand(week):
    week.nominate_tomorrow(SAT)
    planned = rows_of(week.run("export", "ridge"))
    cautious_kwh = [round(Decimal(row["energy_kwh"]) * Decimal("0.6"), 2) for row in planned]
    lines = [f"{row['time']},{kwh}" for row, kwh in zip(planned, cautious_kwh, strict=True)]
    edited = week.write(week.desk / "sunday.csv", ["time,energy_kwh", *lines])

    week.run("nominate", "ridge", "--file", edited, "--reason", "Storm warning")

    assert "--release" in week.run("nominate", "ridge")
    week.pass_deadline()
    week.settle_yesterday(SUN)
    week.turn_to(SUN, "09:55")  # when the watchdog would plan the gate of any other day
    week.run("watchdog")
    assert week.sent_kwh(SUN) == cautious_kwh
    assert "Storm warning" in week.page(f"days/{SUN}")
    week.nominate_tomorrow(SUN)
    week.pass_deadline()


def on_monday_every_amount_follows_from_the_contract(week):
    week.settle_yesterday(NEXT_MON)
    periods, settled = week.view("settlement_periods", "period_start"), week.view("settlements")

    for row in settled:
        day = row.delivery_day
        own = [each for each in periods if (each.delivery_day, each.basis) == (day, row.basis)]
        nominated_kwh = [each.nomination_kwh for each in own]
        exported_kwh = [each.export_kwh for each in own]
        assert money_of(row) == bill(nominated_kwh, exported_kwh, *terms_of(day)), row
        assert [float(each.pv_kw) for each in own] == pytest.approx(pv_kw(day)), row
        if day in LIVE and row.basis != "oracle":
            assert nominated_kwh == week.sent_kwh(day), row
        if row.basis == "metered":
            assert exported_kwh == week.metered_kwh(day), row

    assert {row.delivery_day: row.basis for row in settled if row.billed} == {
        **dict.fromkeys(BACKFILLED, "ideal"),
        **dict.fromkeys(LIVE, "metered"),
    }
    assert not any(row.provisional for row in settled)


def the_statement_adds_those_amounts_up(week):
    printed = week.run("report", "ridge", "--month", "2025-06", "--out", week.desk)
    table = (week.desk / "ridge-2025-06.csv").read_bytes()
    days = {date.fromisoformat(row["day"]): row for row in rows_of(table.decode())}
    billed = {row.delivery_day: money_of(row) for row in week.view("settlements") if row.billed}

    assert week.browser.get("/plants/ridge/months/2025-06/statement.csv").content == table
    assert billed == {
        day: tuple(Decimal(row[name]) for name in ("gross_eur", "penalty_eur", "net_eur"))
        for day, row in days.items()
        if row["net_eur"]
    }
    assert [days[day]["marks"] for day in LIVE] == ["", "changed", "changed", "", "", "by hand"]
    waived_eur = week.bill_of(THU, NEW_PRICE)[1] - week.bill_of(THU, NEW_PRICE, CURTAILMENT)[1]
    assert abs(Decimal(days[THU]["penalty_waived_eur"]) - waived_eur) <= Decimal("0.01")
    lost_kwh = 3 * sum(pv_kw(WED)[OUTAGE]) / 4  # a quarter of the array was in service
    assert float(days[WED]["energy_lost_kwh"]) == pytest.approx(lost_kwh, abs=0.1)

    gains = {row.basis: row for row in week.view("gate_gains")}
    assert {row.delivery_day for row in gains.values()} == {SAT}
    for basis, row in gains.items():
        assert row.gain_eur == Decimal(days[SAT][f"{basis}_net_eur"]) - row.day_ahead_net_eur > 0
    saturday = rows_of(week.browser.get(f"/plants/ridge/days/{SAT}/periods.csv").text)
    day_ahead_kwh = [Decimal(row["day_ahead_nomination_kwh"]) for row in saturday]
    assert day_ahead_kwh == week.saturday_before_gate_kwh

    earned_eur = sum(week.bill_of(day, *terms_of(day))[2] for day in LIVE)
    simulated_eur = sum(billed[day][2] for day in BACKFILLED)
    for shown in (printed, *week.statements()):
        for amount in (earned_eur, simulated_eur, gains["causal"].gain_eur):
            assert f"{amount:,.2f}" in shown


def every_change_is_shown_with_its_cause(week):
    changes = week.view("settlement_changes", "number")
    alerts = week.view("alerts", "raised_at")
    statements = week.statements()
    told = [alert.message for alert in alerts if alert.kind == "changed"]

    for row, expected, message in zip(changes, week.expected_changes, told, strict=True):
        assert (row.delivery_day, row.previous_net_eur, row.net_eur) == expected.figures
        assert row.change_eur == row.net_eur - row.previous_net_eur != 0
        assert row.changed_at == expected.at
        assert all(cause in row.reason for cause in expected.causes), row.reason
        for shown in (message, week.page(f"days/{row.delivery_day}"), *statements):
            assert row.reason.lower() in shown.lower()
            assert f"{abs(row.change_eur):.2f}" in shown

    revised = [row for row in week.view("nomination_revisions") if row.revision > 1]
    causes = {WED: "pv at 25%", SAT: "gate at 10:00", SUN: "Storm warning"}
    assert [row.delivery_day for row in revised] == list(causes)
    assert all(causes[row.delivery_day] in row.reason for row in revised)
    deliveries = week.view("deliveries")
    assert len(deliveries) == len([*LIVE, NEXT_MON, *revised])
    assert all(row.state == "delivered" and row.arrived_at <= row.due_at for row in deliveries)
    # Friday was final when its price changed. Nothing else needed a person all week.
    others = [
        (alert.kind, str(FRI) in alert.message) for alert in alerts if alert.kind != "changed"
    ]
    assert others == [("outdated", True)]


def doing_it_all_again_adds_nothing(week):
    views = ["nomination_revisions", "settlement_revisions", "delivery_attempts", "alerts"]
    before = [len(week.view(name, "plant")) for name in views]

    week.run("register", "ridge")
    week.run("ingest", "ridge", week.desk / "corrected.csv")
    week.run("nominate", "ridge", "--day", BACKFILLED[-1])
    week.run("nominate", "ridge", "--day", SAT)
    week.run("settle", "ridge", "--from", BACKFILLED[0], "--to", SUN)
    week.run("watchdog")

    assert [len(week.view(name, "plant")) for name in views] == before


# The weather and the contract --------------------------------------------------------------------


def starts_of(day):
    return [datetime.combine(day, time(0), ZONE) + period * PERIOD for period in range(96)]


def pv_kw(day):
    """Make up a day's PV in whole watts. Saturday is dull, and Wednesday has its outage."""
    random = np.random.default_rng(day.toordinal())
    hours_from_noon = (np.arange(96) + 0.5) / 4 - 13.6
    clear_kw = 330 * np.clip(np.cos(hours_from_noon * np.pi / 16), 0, None) ** 2
    sky = 0.25 if day == SAT else random.uniform(0.7 if day >= MON else 0.2, 1)
    power_kw = clear_kw * sky * random.uniform(0.85, 1, 96)
    if day == WED:
        power_kw[OUTAGE] /= 4
    return power_kw.round(3).tolist()


def terms_of(day):
    """Return a day's price, and the periods that carry no penalty."""
    return NEW_PRICE if day >= THU else OLD_PRICE, CURTAILMENT if day == THU else slice(0)


def bill(nominated_kwh, exported_kwh, price, waived=slice(0)):
    """Return a day's gross revenue, penalty and net revenue, in euros."""
    pairs = zip(nominated_kwh, exported_kwh, strict=True)
    beyond_band_kwh = [
        max(abs(exported - nominated) - BAND_KWH, 0) for nominated, exported in pairs
    ]
    del beyond_band_kwh[waived]
    gross = in_cents(price * kwh for kwh in exported_kwh)
    penalty = in_cents(PENALTY_EUR_PER_KWH2 * kwh**2 for kwh in beyond_band_kwh)
    return gross, penalty, gross - penalty


def in_cents(period_amounts):
    total = sum(amount.quantize(Decimal("1e-6"), ROUND_HALF_UP) for amount in period_amounts)
    return total.quantize(Decimal("0.01"), ROUND_HALF_UP)


def money_of(row):
    return row.gross_eur, row.penalty_eur, row.net_eur


# The operator's desk -----------------------------------------------------------------------------


class Week:
    """The terminal, the browser, the clock, the plant's loggers and the grid operator's folder."""

    def __init__(self, capfirm, home, folder):
        self.capfirm, self.now = capfirm, None
        self.plant_file, self.inbox = home / "plants" / "ridge.toml", home / "inbox" / "ridge"
        self.desk, self.grid = folder / "desk", folder / "grid"
        self.grid.mkdir()
        ann = Editor.named("ann", "a secret")
        self.browser = TestClient(create_app(lambda: None, editor=lambda: ann))
        self.expected_changes, self.saturday_before_gate_kwh = [], None

    def turn_to(self, day, wall_time):
        instant = datetime.combine(day, time.fromisoformat(wall_time), ZONE).astimezone(UTC)
        assert self.now is None or self.now <= instant
        self.now = instant

    def run(self, *arguments, fails=False):
        done = self.capfirm(*arguments)
        assert done.code == int(fails), done.out + done.err
        return done.out

    def page(self, address):
        return text_of(self.browser.get(f"/plants/ridge/{address}").raise_for_status().text)

    def statements(self):
        """Return the words of the statement that `capfirm report` wrote, and of the page's."""
        written = (self.desk / "ridge-2025-06.html").read_text("utf-8")
        return text_of(written), self.page("months/2025-06")

    def view(self, name, order="delivery_day"):
        """Read a public view through `capfirm psql`."""
        query = f"SELECT row_to_json(rows) FROM capfirm.{name} AS rows ORDER BY {order}"
        lines = self.run("psql", "-XAtc", query).splitlines()
        return [_typed(json.loads(line, parse_float=Decimal)) for line in lines]

    def set_keys(self, **values):
        text = self.plant_file.read_text()
        for key, value in values.items():
            text, count = re.subn(rf"(?m)^{key} = \S+", f"{key} = {value}", text)
            assert count == 1, key
        self.plant_file.write_text(text)

    def add_to_plant_file(self, table):
        self.plant_file.write_text(f"{self.plant_file.read_text()}\n{table}\n")

    def write(self, path, lines, encoding="utf-8"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\r\n".join([*lines, ""]), encoding=encoding)
        os.utime(path, (self.now.timestamp(),) * 2)
        return path

    def write_pv(self, path, days):
        """Write the periods that have ended as a German logger does, in local time and in watts."""
        rows = [
            f"{start:%d.%m.%Y;%H:%M};{kw * 1000:.1f};21,5".replace(".0;", ",0;")
            for day in days
            for start, kw in zip(starts_of(day), pv_kw(day), strict=True)
            if start + PERIOD <= self.now
        ]
        heading = ["Anlage;Ridge Süd", "", "Datum;Uhrzeit;PV-Leistung [W];Temperatur [°C]"]
        return self.write(path, heading + rows, "cp1252")

    def write_meter(self, path, day, exported_kwh):
        pairs = zip(starts_of(day), exported_kwh, strict=True)
        rows = [f"{start.isoformat()},{kwh}" for start, kwh in pairs]
        return self.write(path, ["time,export_kwh", *rows])

    def sent_file(self, day):
        """Return the day's newest schedule in the grid operator's folder."""
        names = [
            row.file_name for row in self.view("deliveries", "revision") if row.delivery_day == day
        ]
        return self.grid / names[-1]

    def sent_kwh(self, day):
        return [Decimal(row["energy_kwh"]) for row in rows_of(self.sent_file(day).read_text())]

    def metered_kwh(self, day):
        """Run the plant crudely: it exports its PV, up to a little beyond the band."""
        most_kwh = [kwh + BAND_KWH + 1 for kwh in self.sent_kwh(day)]
        if day == THU:
            most_kwh[CURTAILMENT] = [Decimal(CURTAILED_KW) / 4] * len(most_kwh[CURTAILMENT])
        pairs = zip(pv_kw(day), most_kwh, strict=True)
        return [round(min(Decimal(str(kw)) / 4, most), 3) for kw, most in pairs]

    def bill_of(self, day, price, waived=slice(0)):
        return bill(self.sent_kwh(day), self.metered_kwh(day), price, waived)

    def expect_change(self, day, bill_before, bill_after, *causes):
        figures = day, bill_before[2], bill_after[2]
        self.expected_changes.append(SimpleNamespace(figures=figures, at=self.now, causes=causes))

    def drop_files(self, day, metered_kwh=None):
        """Have the loggers drop a day's files, on the morning after it."""
        self.turn_to(day + ONE_DAY, "05:00")
        self.write_pv(self.inbox / "pv" / f"logger-{day}.csv", [day])
        if day in LIVE:
            path = self.inbox / "export" / f"meter-{day}.csv"
            self.write_meter(path, day, metered_kwh or self.metered_kwh(day))

    def settle_yesterday(self, today, metered_kwh=None):
        self.drop_files(today - ONE_DAY, metered_kwh)
        self.turn_to(today, "06:00")
        assert f"{today - ONE_DAY}: settled," in self.run("settle", "ridge")

    def nominate_tomorrow(self, today):
        self.turn_to(today, "14:00")
        assert f"{today + ONE_DAY}: on time, revision 1" in self.run("nominate", "ridge")

    def pass_deadline(self):
        self.turn_to(self.now.astimezone(ZONE).date(), "16:05")
        self.run("watchdog")
        self.run("status", "--check")


def _typed(row):
    """Give the days and instants of a view's row their types."""
    for name, value in row.items():
        if name == "delivery_day":
            row[name] = date.fromisoformat(value)
        elif value and name.endswith(("_at", "_start")):
            row[name] = datetime.fromisoformat(value)
    return SimpleNamespace(**row)
