"""A plant with destinations, for tests."""

from datetime import date

from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from capfirm.queries.status import fleet_status
from capfirm.store import outbox
from tests.jobs.operating import write_plant

TOMORROW = date(2012, 3, 10)
FIRST, SECOND = "golden_20120310_v1.csv", "golden_20120310_v2.csv"


class Operator:
    """Edits a plant that has no measurements, and looks at what has arrived."""

    def __init__(self, db, folder, clock):
        self.db, self.folder, self.clock, self.price = db, folder, clock, 0.045
        (folder / "out").mkdir()

    def send_to(self, *tables):
        self.tables = tables
        extra = "".join(f"[[delivery]]\n{table}\n" for table in tables)
        path = write_plant(self.folder, extra=extra, price_eur_per_kwh=self.price)
        self.context = register(self.db, path, self.clock)

    def publish(self):
        """Publish a new revision, and send nothing."""
        self.price += 0.01
        self.send_to(*self.tables)
        assert nominate(self.context, TOMORROW).added

    def arrived(self, folder="out"):
        return sorted(path.name for path in (self.folder / folder).iterdir())

    def states(self):
        return [row.delivery.state for row in outbox.rows_of(self.db, "golden", TOMORROW)]

    def attempts(self):
        return self.db.run("SELECT * FROM capfirm.delivery_attempts ORDER BY number")

    def standing_alerts(self):
        rows = self.db.run(
            "SELECT message FROM capfirm.alerts WHERE kind = 'undelivered' AND cleared_at IS NULL"
        )
        return [row.message for row in rows]

    def risks(self):
        return [risk for risk in fleet_status(self.db, self.clock())[0].risks if "reached" in risk]
