"""Looks a plant over for what its operator must be told, and raises and clears those alerts."""

from collections.abc import Collection
from datetime import date, datetime, timedelta
from decimal import Decimal

from capfirm.jobs.alerts import raise_alert, set_alerts
from capfirm.jobs.context import JobContext
from capfirm.plant.days import ONE_DAY, consecutive_days, days_between, local_day, show_days
from capfirm.queries.outdated import outdated_nominations
from capfirm.queries.plant_files import PLANT_FILE_TOPIC
from capfirm.queries.records import day_state
from capfirm.queries.status import PAUSED_TOPIC, is_pv_overdue, measured_until, overdue_settlements
from capfirm.settlement.record import SettlementChange
from capfirm.store import changes, nominations

_LOOK_BACK_FOR_MISSES = 31 * ONE_DAY
_LOOK_BACK_FOR_GATES = 3 * ONE_DAY
_MOST_DAYS_LISTED = 10


def check_plant(context: JobContext) -> None:
    """Update the alerts on the plant's file, nominations, measurements and settlements."""
    problems = {each.cause: f"{each}." for each in context.fallbacks}
    set_alerts(context, "plant_file", PLANT_FILE_TOPIC, problems)
    _check_missed_days(context)
    _check_missed_gates(context)
    _check_final_nominations(context)
    _check_measurements(context)
    check_settlements(context)


def check_settlements(context: JobContext) -> None:
    """Alert on the days that wait for measurements, and on settled days that have changed."""
    overdue = overdue_settlements(context.db, context.plant, context.clock())
    reasons = {each.day: each.reason for each in overdue}
    messages = {
        str(days[0]): f"The settlement of {show_days(days)} is postponed. {reasons[days[0]]}"
        for days in consecutive_days(reasons)  # one alert for an outage, however long it lasts
    }
    set_alerts(context, "postponed", "postponed", messages)
    announce_changes(context)


def report_paused_dags(context: JobContext, dag_ids: Collection[str]) -> None:
    """Alert on the paused DAGs that would serve the plant."""
    name = context.plant.name
    messages = {
        dag_id: f"The DAG {dag_id} is paused. Unpause it in Airflow, or end the service of {name} "
        f"with `capfirm retire {name}`."
        for dag_id in (dag_ids if context.registration().in_service else ())
    }
    set_alerts(context, "paused", PAUSED_TOPIC, messages)


def _check_missed_days(context: JobContext) -> None:
    registration, now = context.registration(), context.clock()
    next_day = registration.deadlines.next_open_day(now)
    first = next_day - _LOOK_BACK_FOR_MISSES
    nominated = nominations.nominated_days(context.db, context.plant.name, first)
    for day in days_between(first, next_day):
        if day not in nominated and day_state(registration, day, None, now) == "missed":
            due = _plant_time(context, registration.deadlines.of(day))
            message = f"MISSED: nothing was nominated for {day} by {due}."
            raise_alert(context, "missed", str(day), message)


def _check_missed_gates(context: JobContext) -> None:
    """Alert on each gate of a live day that passed with no revision, unless a person held it."""
    registration, plant, now = context.registration(), context.plant, context.clock()
    today = local_day(plant, now)
    for day in days_between(today - _LOOK_BACK_FOR_GATES, today):
        passed = [
            gate
            for gate in registration.gates(day)
            if gate.due_at < now and registration.in_service_at(gate.due_at)
        ]
        lineage = nominations.lineage(context.db, plant.name, day) if passed else []
        counting = [each.revision for each in lineage if each.revision.kind != "backfill"]
        for gate in passed:
            standing = [each for each in counting if each.published_at <= gate.due_at]
            if standing and standing[-1].gate != gate and not standing[-1].by_hand:
                message = (
                    f"The {gate.label(plant)}, passed on {day} with no revision, so revision "
                    f"{standing[-1].number} held."
                )
                raise_alert(context, "missed_gate", _plant_time(context, gate.due_at), message)


def _check_final_nominations(context: JobContext) -> None:
    outdated = outdated_nominations(
        context.db, context.registration(), context.plant, context.clock()
    )
    messages = {
        f"{each.day} {each.present_digest[:12]}": str(each)
        for each in outdated
        if not each.is_open or (each.by_hand and each.breach)
    }
    set_alerts(context, "outdated", "outdated", messages)


def _check_measurements(context: JobContext) -> None:
    registration, now, schedule = context.registration(), context.clock(), context.plant.schedule
    messages = {}
    pv_until = measured_until(context.db, context.plant, "pv")
    if is_pv_overdue(registration, pv_until, now):
        since = _plant_time(context, pv_until) if pv_until else "registration"
        messages[since] = (
            f"No PV has been measured since {since}. Check {context.drop_folder('pv')}."
        )
    meter_until = measured_until(context.db, context.plant, "export")
    patience = timedelta(hours=schedule.meter_overdue_after_hours or schedule.overdue_after_hours)
    if registration.in_service and meter_until and now - meter_until > patience:
        since = _plant_time(context, meter_until)
        messages[f"meter {since}"] = (
            f"No exports have been metered since {since}, so later days are billed as simulated. "
            f"Check {context.drop_folder('export')}, or raise meter_overdue_after_hours."
        )
    set_alerts(context, "overdue", "overdue", messages)


def announce_changes(context: JobContext) -> str | None:
    """Raise one alert for all the bills that have changed since the last, and return its text."""
    with context.db.transaction():
        untold = changes.take_unannounced(context.db, context.plant.name)
        told = [each for each in untold.values() if _changes_the_bill(each.change)]
        if not told:
            return None
        lines = [_describe(context, day, change) for day, change in told[:_MOST_DAYS_LISTED]]
        if len(told) > 1:
            total_eur = sum((each.change.change_eur for each in told), Decimal(0))
            days = show_days(sorted({each.day for each in told}))
            lines.insert(0, f"Settled days changed by {total_eur:+} EUR in all: {days}.")
        if len(told) > _MOST_DAYS_LISTED:
            lines.append("The view capfirm.settlement_changes and the statement have the rest.")
        message = "\n".join(lines)
        raise_alert(context, "changed", f"{told[0].day} change {max(untold)}", message)
    return message


def _changes_the_bill(change: SettlementChange) -> bool:
    return (change.previous_basis, change.previous_net_eur) != (change.basis, change.net_eur)


def _describe(context: JobContext, day: date, change: SettlementChange) -> str:
    before, after = (
        "not settled" if net_eur is None else f"{net_eur} EUR net ({basis})"
        for basis, net_eur in (
            (change.previous_basis, change.previous_net_eur),
            (change.basis, change.net_eur),
        )
    )
    return (
        f"{day} changed from {before} to {after}, by {change.change_eur:+} EUR, at "
        f"{_plant_time(context, change.changed_at)}: {change.reason}."
    )


def _plant_time(context: JobContext, instant: datetime) -> str:
    return f"{instant.astimezone(context.plant.zone):%Y-%m-%d %H:%M}"
