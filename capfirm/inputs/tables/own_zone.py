"""The time zone that a file itself shows."""

from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from capfirm.inputs.tables.table import FileTable


def own_zone(table: FileTable) -> tzinfo | None:
    """Return the zone that the file names, or one that has all of its offsets, if there is one."""
    if stated := table.stated_zone(table.date_column):
        return stated
    stamps = table.stamps(table.date_column)
    dated = np.isfinite(stamps.day)
    offsets_s = stamps.offset_s[dated]
    if np.isnan(offsets_s).any():
        return None
    if not np.ptp(offsets_s):
        return timezone(timedelta(seconds=offsets_s[0]))
    utc_s = stamps.wall_s[dated] - offsets_s
    in_order = np.argsort(utc_s)
    changes = np.flatnonzero(np.diff(offsets_s[in_order]))
    telling = in_order[[0, *changes, *(changes + 1), -1]]

    def has_the_offsets(zone: ZoneInfo) -> bool:
        return all(
            datetime.fromtimestamp(utc_s[row], zone).utcoffset()
            == timedelta(seconds=offsets_s[row])
            for row in telling
        )

    return next(filter(has_the_offsets, map(ZoneInfo, sorted(available_timezones()))), None)
