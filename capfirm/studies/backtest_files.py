"""The files that a backtest leaves: all of them, or none."""

import csv
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from capfirm.errors import InputError
from capfirm.plant.days import periods
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis

# The plain columns are the ideal controller's, as in the paper.
_PREFIXES: dict[Basis, str] = {"ideal": "", "causal": "causal_", "oracle": "oracle_"}
_PER_BASIS = ("export_kwh", "penalty_eur", "gross_eur", "wear_eur", "soc_kwh")
PERIOD_COLUMNS = (
    "time",
    "nomination_kwh",
    *(prefix + name for prefix in _PREFIXES.values() for name in _PER_BASIS),
    "oracle_nomination_kwh",
    "pv_kw",
    "pv_quality",
    "scenario_method",
    "status",
    "day_ahead_nomination_kwh",
)


def write_periods(records: Sequence[DayRecord], path: Path) -> None:
    """Write a CSV with a row for each period, in plant time. Unknown values are blank."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(PERIOD_COLUMNS)
        for record in records:
            columns = _columns(record)
            blank = [""] * len(columns["time"])
            in_order = [columns.get(name, blank) for name in PERIOD_COLUMNS]
            writer.writerows(zip(*in_order, strict=True))


def _columns(record: DayRecord) -> dict[str, Sequence[object]]:
    """Return the CSV columns that the day has values for, by name."""
    starts = periods(record.plant, record.day).tz_convert(record.plant.zone)
    columns: dict[str, Sequence[object]] = {
        "time": [start.isoformat() for start in starts.to_pydatetime()],
        "status": ["unsettled"] * len(starts),
    }
    if record.plan:
        columns["nomination_kwh"] = _six_decimals(record.plan.nominations_kwh)
        day_ahead = record.day_ahead_plan or record.plan
        columns["day_ahead_nomination_kwh"] = _six_decimals(day_ahead.nominations_kwh)
    if record.scenarios:
        columns["scenario_method"] = [record.scenarios.method] * len(starts)
    if not record.settlement:
        return columns
    evaluation = record.settlement.evaluation
    columns["status"] = ["provisional" if evaluation.provisional else "settled"] * len(starts)
    columns["pv_kw"], columns["pv_quality"] = _six_decimals(evaluation.pv_kw), evaluation.pv_quality
    columns["oracle_nomination_kwh"] = _six_decimals(evaluation.runs["oracle"].nomination_kwh)
    for basis, prefix in _PREFIXES.items():
        if (run := evaluation.runs.get(basis)) and run.dispatch:
            account = record.settlement.accounts[basis]
            columns[f"{prefix}export_kwh"] = _six_decimals(run.export_kwh)
            columns[f"{prefix}penalty_eur"] = account.penalty_eur
            columns[f"{prefix}gross_eur"] = account.gross_eur
            columns[f"{prefix}wear_eur"] = account.wear_eur
            columns[f"{prefix}soc_kwh"] = _six_decimals(run.dispatch.soc_kwh)
    return columns


def _six_decimals(values: np.ndarray) -> list[str]:
    return [f"{value:z.6f}" for value in values.tolist()]


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` if the block ends well.

    Enter it before the long work, so that a folder that cannot be written is refused at once.
    """
    made: list[Path] = []
    try:
        made = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            yield Path(scratch)
            _move_files(Path(scratch), folder)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Give --out a folder that "
            "you can write to."
        ) from error
    finally:
        for each in made:
            with suppress(OSError):  # it holds the results, or was never made
                each.rmdir()


def _move_files(scratch: Path, folder: Path) -> None:
    """Move the files into `folder`, after checking that no folder has one's name."""
    files = sorted(scratch.iterdir())
    for target in (folder / file.name for file in files):
        if target.is_dir():
            raise InputError(f"{target} is a folder; move it away, or give another --out.")
    for file in files:
        file.replace(folder / file.name)
