"""When runs start and which go first: timetables and a priority rule for Airflow.

Airflow stores the paths of these classes with each DAG, so they must not move or be renamed.
"""

from dataclasses import asdict
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, ClassVar, Self
from zoneinfo import ZoneInfo

import pendulum
from airflow.plugins_manager import AirflowPlugin
from airflow.task.priority_strategy import PriorityWeightStrategy
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable
from airflow.utils.strings import get_random_string
from airflow.utils.types import DagRunType

from capfirm.orchestration.daily import Daily, Turn
from capfirm.plant.contract import Gate
from capfirm.plant.days import wall_clock
from capfirm.plant.gates import GateCalendar

_BACKFILL_HANDICAP = 1000  # more than any task's own weight


class DeliveryDays(Timetable):
    """One run for each delivery day, whose date is the run's partition key.

    Airflow's own CronPartitionTimetable would do, except that its backfills drop their last
    day, and one that reaches today makes it skip the live run for tomorrow.
    """

    partitioned = True
    run_ordering = ("run_after",)

    def __init__(self, daily: Daily) -> None:
        self.daily = daily
        self.description = f"Daily at {daily}"

    @property
    def summary(self) -> str:
        return str(self.daily)

    def next_dagrun_info_v2(
        self, *, last_dagrun_info: DagRunInfo | None, restriction: TimeRestriction
    ) -> DagRunInfo:
        """Tell the scheduler which run comes next."""
        last = None
        if last_dagrun_info and last_dagrun_info.partition_key:
            day = date.fromisoformat(last_dagrun_info.partition_key)
            last = Turn(day, last_dagrun_info.run_after)
        return self._run_info(self.daily.next_turn(last, wall_clock()))

    def iter_partition_dagrun_infos(
        self, *, earliest: datetime, latest: datetime
    ) -> list[DagRunInfo]:
        """List the runs of a backfill over this range."""
        days = self.daily.days_meant(earliest, latest)
        turns = self.daily.backfill_turns(days.first, days.last, wall_clock())
        return [self._run_info(turn) for turn in turns]

    def _run_info(self, turn: Turn) -> DagRunInfo:
        return DagRunInfo(
            run_after=pendulum.instance(turn.start),
            data_interval=None,
            partition_date=self._decode_partition_date(turn.day.isoformat()),
            partition_key=turn.day.isoformat(),
        )

    def localize_partition_datetime(self, dt: datetime) -> pendulum.DateTime:
        """Read the date and time as the plant's local ones, and return that instant in UTC."""
        local = datetime.combine(dt.date(), dt.time(), self.daily.zone)
        return pendulum.instance(local.astimezone(UTC))

    def _decode_partition_date(self, partition_key: str) -> pendulum.DateTime:
        """Return the UTC instant at which the partition's delivery day begins."""
        midnight = datetime.combine(date.fromisoformat(partition_key), time(0))
        return self.localize_partition_datetime(midnight)

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return DataInterval.exact(run_after)

    def generate_run_id(
        self,
        *,
        run_type: DagRunType,
        run_after: pendulum.DateTime,
        data_interval: DataInterval | None,
        **extra: Any,
    ) -> str:
        """Name a run after its delivery day, with a random ending so that a day can run again."""
        name = extra.get("partition_key") or run_after.isoformat()
        return run_type.generate_run_id(suffix=f"{name}__{get_random_string()}")

    def serialize(self) -> dict[str, Any]:
        return asdict(self.daily)

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> Self:
        return cls(Daily(**data))


class GateTimes(Timetable):
    """One run for each gate, at its planning time. A gate that has passed gets none."""

    run_ordering = ("run_after",)

    def __init__(self, calendar: GateCalendar, lead_minutes: int) -> None:
        self.calendar, self.lead_minutes = calendar, lead_minutes
        self.description = self.summary

    @property
    def summary(self) -> str:
        return f"{self.lead_minutes} minutes before each gate"

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        """Tell the scheduler which run comes next."""
        lead, since = timedelta(minutes=self.lead_minutes), wall_clock()
        if last_automated_data_interval:
            since = max(since, last_automated_data_interval.end + lead)
        gate = self.calendar.first_after(since)
        return DagRunInfo.exact(pendulum.instance(gate.due_at - lead)) if gate else None

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return DataInterval.exact(run_after)

    def serialize(self) -> dict[str, Any]:
        dated_gates = [
            [day.isoformat(), [gate.model_dump(mode="json") for gate in gates]]
            for day, gates in self.calendar.dated_gates
        ]
        zone = self.calendar.zone.key
        return {"timezone": zone, "dated_gates": dated_gates, "lead_minutes": self.lead_minutes}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> Self:
        dated_gates = tuple(
            (date.fromisoformat(day), tuple(map(Gate.model_validate, gates)))
            for day, gates in data["dated_gates"]
        )
        return cls(GateCalendar(ZoneInfo(data["timezone"]), dated_gates), data["lead_minutes"])


class LiveFirst(PriorityWeightStrategy):
    """The priority rule that gives a free slot to any live task before any task of a backfill."""

    def get_weight(self, ti: Any) -> int:
        in_backfill = ti.run_id.startswith(DagRunType.BACKFILL_JOB.value)
        return ti.task.priority_weight - (_BACKFILL_HANDICAP if in_backfill else 0)


class SchedulingPlugin(AirflowPlugin):
    """The plugin that lets Airflow load the timetables and the priority rule."""

    name = "capfirm_scheduling"
    timetables: ClassVar = [DeliveryDays, GateTimes]  # type: ignore[misc]
    priority_weight_strategies: ClassVar = [LiveFirst]  # type: ignore[misc]
