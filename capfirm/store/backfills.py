"""What running backfills share through the database. None of it outlives a connection."""

from datetime import date

from capfirm.store.connection import Database

_CHANNEL = "capfirm_backfill"


def seat_lock(seat: int) -> str:
    return f"capfirm backfill seat {seat}"


def take_seat(db: Database, seat_count: int) -> bool:
    """Take one of the seats that all plants share, until the connection closes, if one is free."""
    return any(db.try_lock(seat_lock(seat)) for seat in range(seat_count))


def announce_day(db: Database, run_id: str, day: date) -> None:
    """Tell whoever listens that the run has been through this day."""
    db.run("SELECT pg_notify(%s, %s)", [_CHANNEL, f"{run_id} {day}"])


def listen(db: Database) -> None:
    db.run(f"LISTEN {_CHANNEL}")


def days_announced(db: Database, run_id: str) -> set[date]:
    """Return the days that this run has announced since the last call, or since `listen`."""
    announcements = (text.rpartition(" ") for text in db.notifications(_CHANNEL))
    return {date.fromisoformat(day) for run, _, day in announcements if run == run_id}
