"""Links between the page's views."""

from dataclasses import dataclass
from datetime import date

from capfirm.plant.days import EARLIEST_DAY, LATEST_DAY, ONE_DAY, month_of
from capfirm.reports.html import Pager
from capfirm.reports.tables import Link


@dataclass(frozen=True)
class Urls:
    """The addresses of the page's views."""

    root: str  # where the page is mounted

    @property
    def fleet_link(self) -> Link:
        return Link("Fleet", f"{self.root}/")

    def day(self, name: str, day: date) -> str:
        return f"{self._under(name, 'days')}{day}"

    def month(self, name: str, day: date) -> str:
        return f"{self._under(name, 'months')}{day:%Y-%m}"

    def day_pager(self, name: str, day: date) -> Pager:
        """Link to the days before and after, as far as the calendar reaches."""
        return Pager(
            Link("Previous day", self.day(name, day - ONE_DAY)) if day > EARLIEST_DAY else None,
            Link("Next day", self.day(name, day + ONE_DAY)) if day < LATEST_DAY else None,
            "date",
            str(day),
            self._under(name, "days"),
        )

    def month_pager(self, name: str, day: date) -> Pager:
        """Link to the months before and after, as far as the calendar reaches."""
        first, last = month_of(day)
        before, after = self.month(name, first - ONE_DAY), self.month(name, last + ONE_DAY)
        return Pager(
            Link("Previous month", before) if first > EARLIEST_DAY else None,
            Link("Next month", after) if last < LATEST_DAY else None,
            "month",
            f"{day:%Y-%m}",
            self._under(name, "months"),
        )

    def _under(self, name: str, view: str) -> str:
        return f"{self.root}/plants/{name}/{view}/"
