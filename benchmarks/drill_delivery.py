"""A plant of the drill that delivers into a folder, and the audit of what arrives there."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

from capfirm.home import home
from capfirm.jobs.deliver import deliver
from tests.stateful import guarantees
from tests.stateful.model import Place, Settings
from tests.stateful.sites import Fleet, Site

TIME_LIMIT_S = 3


class DeliveringSite(Site):
    def __init__(self, fleet: Fleet, name: str, place: Place) -> None:
        self.grid: Path = home() / "grid" / name
        self.grid_while_away = self.grid.with_suffix(".away")
        self.grid.mkdir(parents=True)
        self.silently_undelivered: list[str] = []
        super().__init__(fleet, name, place)

    def plant_file(self, settings: Settings) -> str:
        table = f'to = "{self.grid}"\nfilename = "{{day}}.csv"\ntime_limit_s = {TIME_LIMIT_S}'
        return f"{super().plant_file(settings)}\n[[delivery]]\n{table}\n"

    def publish(self, day: date, plan_key: int) -> None:
        super().publish(day, plan_key)
        self.deliver(day)

    def nominate_by_hand(self, day: date, power_kw: float) -> None:
        super().nominate_by_hand(day, power_kw)
        self.deliver(day)

    def release(self, day: date) -> None:
        super().release(day)
        self.deliver(day)

    def renominate(self) -> None:
        super().renominate()
        self.deliver(self.today)

    def deliver(self, day: date) -> None:
        deliver(self.context(), day)

    def audit_delivery(self, day: date) -> None:
        """At a deadline or gate, the folder must hold what binds, or an alert must say no."""
        # What arrived before the folder was taken away still counts.
        folder = self.grid if self.grid.exists() else self.grid_while_away
        binding, path = guarantees.bindings(self, day).get(day), folder / f"{day}.csv"
        if not binding or binding.kind != "live":
            return
        rows = path.read_text().splitlines()[1:] if path.is_file() else []
        has_arrived = [Decimal(row.split(",")[1]) for row in rows] == binding.energy_kwh
        alert = self.fleet.db.first(
            """SELECT message FROM capfirm.alerts WHERE plant = %s AND kind = 'undelivered'
               AND cleared_at IS NULL AND message LIKE %s""",
            [self.name, f"Revision {binding.revision} for {day} %"],
        )
        if not has_arrived and not alert:
            self.silently_undelivered.append(f"{day} has not arrived, and no alert says so.")


def undelivered_without_alert(site: DeliveringSite, _since: date) -> Iterator[str]:
    yield from site.silently_undelivered
