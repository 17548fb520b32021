"""Scans one drop folder. Its cost follows the files that are new or changed.

Each file takes its rank when it is first seen. So the newest can be read first, and a file that
is read again with other settings does not move up.
"""

import hashlib
import logging
import time
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from capfirm import __version__
from capfirm.digests import digest_of
from capfirm.errors import InputError, PlantFileError, StoreError
from capfirm.inputs.drop_folder import ListedFile, is_same_when_renamed, list_files, read_if_whole
from capfirm.jobs.alerts import set_alerts
from capfirm.jobs.context import JobContext
from capfirm.jobs.reading import HowToRead, options_text, path_name, read_file, reading_digest
from capfirm.jobs.storing import store
from capfirm.parsing.encoding import printable
from capfirm.store import batches, dropped_files
from capfirm.store.batches import FileKind, StoredBatch
from capfirm.store.dropped_files import DroppedFile

log = logging.getLogger("capfirm")

_MOST_ALERTS = 10  # for the files of one scan; a wrong setting can spoil thousands at once
_NOTED_AT_ONCE = 500


class _Arrival(NamedTuple):
    """When a content came to the folder, and the reading that it has had."""

    rank: int
    written_at: datetime
    batch: StoredBatch | None = None
    is_read: bool = False  # in full, and with the present settings


def note_waiting_files(context: JobContext, kind: FileKind) -> None:
    """Give the folder's new files their ranks, without reading them."""
    try:
        listed = list_drop_folder(context, kind)
    except InputError as error:
        log.warning("%s", error)
    else:
        FolderScan(context, kind, listed).note_arrivals()


def list_drop_folder(context: JobContext, kind: FileKind) -> list[ListedFile]:
    folder = context.drop_folder(kind)
    is_optional = getattr(context.plant, kind).folder is None
    return [] if is_optional and not folder.exists() else list_files(folder)


class FolderScan:
    """One pass over the listed files of a drop folder."""

    def __init__(self, context: JobContext, kind: FileKind, listed: list[ListedFile]) -> None:
        self.context, self.kind, self.listed = context, kind, listed
        self.records = dropped_files.dropped_files(context.db, context.plant.name, kind)
        self.options = options_text(context.plant, kind, HowToRead())
        # What stopped a file may lie in any setting, or in capfirm itself.
        self.all_settings = digest_of([context.plant.digest, __version__])
        self.unnoted: list[DroppedFile] = []
        self.problem_count = 0

    def note_arrivals(self) -> None:
        changed = {
            file.name: file.version
            for file in self.listed
            if file.name not in self.records or self.records[file.name].seen_version != file.version
        }
        if changed:
            db, name = self.context.db, self.context.plant.name
            noted = dropped_files.note_arrivals(db, name, self.kind, changed)
            self.records |= {record.name: record for record in noted}

    def run(self, stop_at: float) -> None:
        """Read what is new, the newest first, then what has to be read again, until `stop_at`."""
        self.note_arrivals()
        self._forget_problems_of_removed_files()
        waiting = [file for file in reversed(self.listed) if self._needs_reading(file)]
        waiting.sort(key=lambda file: self.records[file.name].read_version == file.version)
        for number, file in enumerate(waiting):
            if number and time.monotonic() > stop_at:
                left = len(waiting) - number
                log.warning("%d older %s files are left for the next scan.", left, self.kind)
                break
            self._take(file)
        self._flush()
        self._report_untold_problems()

    def _needs_reading(self, file: ListedFile) -> bool:
        record = self.records[file.name]
        settings = self.all_settings if record.problem else self.options
        is_complete_now = record.read_again_at and record.read_again_at <= self.context.clock()
        is_as_read = record.read_version == file.version and record.read_with == settings
        return bool(is_complete_now) or not is_as_read

    def _take(self, file: ListedFile) -> None:
        try:
            content = read_if_whole(file, self.context.clock())
        except InputError as error:  # with no settings recorded, the next scan tries again
            self._report(file, f"{file.name} {error}", str(error))
            unopened = self.records[file.name]._replace(read_with=None, problem=str(error))
            self._note(unopened, at_once=False)
            return
        if content is None:
            return
        digest, usual_digest = (
            hashlib.sha256(content).hexdigest(),
            reading_digest(content, self.options),
        )
        db, name = self.context.db, self.context.plant.name
        readings = batches.readings_of(db, name, self.kind, digest, usual_digest)
        arrival = self._arrival(file, digest, readings)
        record = self.records[file.name]._replace(
            read_version=file.version,
            read_with=self.options,
            content_digest=digest,
            rank=arrival.rank,
            written_at=arrival.written_at,
            batch_id=arrival.batch.id if arrival.batch else None,
            read_again_at=None,
            problem=None,
        )
        state = arrival.batch.state if arrival.batch else "in force"
        if state == "withdrawn" and self.records[file.name].read_version != file.version:
            log.warning(
                "%s is withdrawn, so it is passed over. `capfirm ingest` takes it in again.",
                file.name,
            )
        if arrival.is_read or state != "in force":
            if self.records[file.name].problem:
                set_alerts(self.context, "input", self._topic(file.name), {})
            self._note(record, at_once=False)
            return
        try:
            record = self._read(file, content, arrival, record, _how_to_read(self.kind, readings))
        except (StoreError, PlantFileError):
            raise
        except Exception as error:  # whatever one file holds, the others are still read
            is_explained = isinstance(error, InputError)
            problem = str(error) if is_explained else f"{file.path} cannot be read: {error!r}"
            self._report(file, usual_digest, problem)
            record = record._replace(read_with=self.all_settings, problem=problem)
        else:
            set_alerts(self.context, "input", self._topic(file.name), {})
        self._note(record, at_once=True)

    def _read(
        self,
        file: ListedFile,
        content: bytes,
        arrival: _Arrival,
        record: DroppedFile,
        how: HowToRead,
    ) -> DroppedFile:
        """Parse and store the file, and return its record with the outcome."""
        reading = read_file(self.context, Path(file.path), content, how, arrival.written_at)
        earlier = [arrival.batch] if arrival.batch else []
        batch = replace(reading.batch, rank=arrival.rank)
        stored = store(self.context, batch, reading.rows, earlier)
        log.info("%s", stored)
        for warning in stored.warnings:
            log.warning("%s: %s", file.name, warning)
        return record._replace(batch_id=stored.batch_id, read_again_at=reading.complete_at)

    def _arrival(self, file: ListedFile, digest: str, readings: list[StoredBatch]) -> _Arrival:
        """Tell a new arrival from a file that was here before, or that was ingested as it lay."""
        record = self.records[file.name]
        before = record if record.content_digest == digest else self._before_renaming(file, digest)
        written_at = min(datetime.fromtimestamp(file.written_s, UTC), self.context.clock())
        arrival = _Arrival(record.seen_rank, written_at)
        if before and before.rank and before.written_at:
            batch = batches.find(self.context.db, before.batch_id) if before.batch_id else None
            is_read = before.read_with == self.options and not before.read_again_at
            arrival = _Arrival(before.rank, before.written_at, batch, is_read)
        elif record.read_version is None and (batch := self._stored_by_0_1_0(file, readings)):
            return _Arrival(batch.rank, written_at, batch, is_read=True)
        path = path_name(Path(file.path))
        return _after_corrections(arrival, [each for each in readings if each.name == path])

    def _before_renaming(self, file: ListedFile, digest: str) -> DroppedFile | None:
        for record in self._removed_by_digest.get(digest, ()):
            if is_same_when_renamed(record.read_version or "", file.version):
                return record
        return None

    def _stored_by_0_1_0(self, file: ListedFile, readings: list[StoredBatch]) -> StoredBatch | None:
        """Find the file among those that 0.1.0 stored, or passed over as a copy of one."""
        old_readings = [each for each in readings if each.content_digest is None]
        if same_name := [each for each in old_readings if each.file_name == file.name]:
            return same_name[-1]
        if old_readings and file.written_s <= batches.ranked_since(self.context.db).timestamp():
            return old_readings[-1]
        return None

    @cached_property
    def _removed_by_digest(self) -> dict[str | None, list[DroppedFile]]:
        """The records of the files that are no longer in the folder, by their content."""
        removed = defaultdict(list)
        for name in self.records.keys() - {file.name for file in self.listed}:
            removed[self.records[name].content_digest].append(self.records[name])
        return removed

    def _report(self, file: ListedFile, subject: str, problem: str) -> None:
        log.warning("%s", printable(problem))
        self.problem_count += 1
        if self.problem_count <= _MOST_ALERTS:
            set_alerts(self.context, "input", self._topic(file.name), {subject: problem})

    def _report_untold_problems(self) -> None:
        """Keep one alert for the files that had none of their own, until all can be read."""
        topic = f"{self.kind} files"
        if (untold := self.problem_count - _MOST_ALERTS) > 0:
            name, folder = self.context.plant.name, self.context.drop_folder(self.kind)
            message = f"{untold} more files in {folder} cannot be read; see `capfirm files {name}`."
            set_alerts(self.context, "input", topic, {f"{topic} {self.all_settings}": message})
        elif not any(record.problem for record in self.records.values()):
            set_alerts(self.context, "input", topic, {})

    def _forget_problems_of_removed_files(self) -> None:
        for record in chain.from_iterable(self._removed_by_digest.values()):
            if record.problem:
                set_alerts(self.context, "input", self._topic(record.name), {})
                self._note(record._replace(problem=None, read_with=None), at_once=False)

    def _topic(self, file_name: str) -> str:
        return f"{self.kind} file {file_name}"

    def _note(self, record: DroppedFile, *, at_once: bool) -> None:
        self.records[record.name] = record
        self.unnoted.append(record)
        if at_once or len(self.unnoted) >= _NOTED_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        db, name = self.context.db, self.context.plant.name
        dropped_files.note_readings(db, name, self.kind, self.unnoted)
        self.unnoted = []


def _after_corrections(arrival: _Arrival, readings_at_path: list[StoredBatch]) -> _Arrival:
    """Move on to a person's later reading, or back to the one that a withdrawal uncovered."""
    by_hand = [each for each in readings_at_path if each.by_hand and each.rank > arrival.rank]
    if by_hand:
        arrival = _Arrival(by_hand[-1].rank, arrival.written_at, by_hand[-1])
    in_force = [each for each in readings_at_path if each.state == "in force"]
    if in_force and arrival.batch and arrival.batch.state == "withdrawn":
        return _Arrival(in_force[-1].rank, arrival.written_at, in_force[-1])
    return arrival


def _how_to_read(kind: FileKind, readings: list[StoredBatch]) -> HowToRead:
    """Keep to the options that a person last gave for the same content."""
    by_hand = [each for each in readings if each.by_hand and each.state != "withdrawn"]
    return HowToRead.as_given(kind, by_hand[-1].given_options or {}) if by_hand else HowToRead(kind)
