"""Where each plant stands. It only reads, so it is safe to ask at any time."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from capfirm.errors import PlantFileError
from capfirm.fallback import Fallback
from capfirm.home import plant_files
from capfirm.plant.days import ONE_DAY, deadline, local_day, next_open_day, watchdog_time
from capfirm.plant.file import registered_plant
from capfirm.plant.settings import Plant
from capfirm.queries.records import Takings, day_state, stored_state, takings
from capfirm.settlement.record import DayState
from capfirm.store import nominations, plants, settlements
from capfirm.store.alerts import Alert, alerts_since
from capfirm.store.connection import Database
from capfirm.store.forecasts import newest_issue
from capfirm.store.measurements import newest_pv_period


@dataclass(frozen=True)
class PlantStatus:
    plant: Plant
    in_service: bool
    replay: bool
    tomorrow: date
    state: DayState  # tomorrow's
    fallbacks: tuple[Fallback, ...]  # tomorrow's
    next_day: date  # the first delivery day that is still open
    next_deadline: datetime
    measured_until: datetime | None
    measurements_overdue: bool
    forecast_issued_at: datetime | None
    last_settled_day: date | None
    last_takings: Takings | None  # of that day
    risks: tuple[str, ...]  # why a deadline is at risk, or was just missed
    alerts: tuple[Alert, ...]  # of the last day


def fleet_status(db: Database, now: datetime) -> list[PlantStatus]:
    """Every plant in the database, retired ones too."""
    return [plant_status(db, plants.require(db, name), now) for name in plants.names(db)]


def plant_status(db: Database, registration: plants.Registration, now: datetime) -> PlantStatus:
    plant = registration.plant
    tomorrow, next_day = local_day(plant, now) + ONE_DAY, next_open_day(plant, now)
    published = nominations.binding(db, plant.name, tomorrow)
    binding = published.revision if published else None
    state = day_state(registration, tomorrow, binding, now)
    newest = newest_pv_period(db, plant.name)
    measured_until = newest and newest + plant.contract.period_length
    settled = settlements.last_settled_day(db, plant.name)
    return PlantStatus(
        plant=plant,
        in_service=registration.in_service,
        replay=registration.replay,
        tomorrow=tomorrow,
        state=state,
        fallbacks=binding.fallbacks if binding else (),
        next_day=next_day,
        next_deadline=deadline(plant, next_day),
        measured_until=measured_until,
        measurements_overdue=_is_overdue(registration, measured_until, now),
        forecast_issued_at=newest_issue(db, plant.name),
        last_settled_day=settled,
        last_takings=takings(db, registration, settled, settled, now) if settled else None,
        risks=_risks(db, registration, now),
        alerts=tuple(alerts_since(db, now - ONE_DAY, plant.name)),
    )


def plant_file_problems(db: Database) -> dict[str, str]:
    """By plant name: files that cannot be read, or that no job has registered yet."""
    problems = {}
    for path in plant_files():
        try:
            registered_plant(path.stem)
        except PlantFileError as error:
            problems[path.stem] = str(error)
        else:
            if not plants.find(db, path.stem):
                problems[path.stem] = f"Not registered yet; run `capfirm register {path.stem}`."
    return problems


def _risks(db: Database, registration: plants.Registration, now: datetime) -> tuple[str, ...]:
    plant, next_day = registration.plant, next_open_day(registration.plant, now)
    risks = []
    for day in (next_day - ONE_DAY, next_day):
        state = stored_state(db, registration, day, now)
        if state == "missed":
            risks.append(f"{day} was MISSED.")
        elif state == "pending" and now >= _at_risk_from(plant, day):
            minutes = (deadline(plant, day) - now).total_seconds() / 60
            risks.append(f"{day} has no nomination, {minutes:.0f} minutes before its deadline.")
    return tuple(risks)


def _at_risk_from(plant: Plant, day: date) -> datetime:
    """Halfway from the scheduled run to the watchdog, which leaves people time to act."""
    schedule = plant.schedule
    minutes = (schedule.nominate_lead_minutes - schedule.watchdog_lead_minutes) / 2
    return watchdog_time(plant, day) - timedelta(minutes=minutes)


def _is_overdue(
    registration: plants.Registration, measured_until: datetime | None, now: datetime
) -> bool:
    if not registration.in_service:
        return False
    since = measured_until or max(span.started_at for span in registration.service)
    return now - since > timedelta(hours=registration.plant.schedule.overdue_after_hours)
