"""Writes a schedule as a `Schedule_MarketDocument` of IEC 62325-451-2, version 5.2."""

from datetime import UTC, datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.schedule import Schedule

NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"

# From ENTSO-E's code lists.
_BALANCE_RESPONSIBLE_SCHEDULE = "A01"
_DAY_AHEAD, _INTRADAY_TOTAL = "A01", "A18"
_DETAIL = "A01"
_BALANCE_RESPONSIBLE_PARTY, _SYSTEM_OPERATOR = "A08", "A04"
_PRODUCTION = "A01"
_ACTIVE_POWER = "8716867000016"
_BY_PARTY = "A03"
_MEGAWATT = "MAW"
_EIC = "A01"

_HIGHEST_REVISION = 999
_LONGEST_ID = 35  # the limit of earlier versions of the schema


def market_document(schedule: Schedule, sender: str, receiver: str, domain: str) -> bytes:
    """Return the XML. The same revision always gives the same bytes."""
    if schedule.revision > _HIGHEST_REVISION:
        raise UndeliveredError(f"the format entsoe counts only to revision {_HIGHEST_REVISION}")
    series_id = schedule.plant_id[:_LONGEST_ID]
    created_at = schedule.published_at.astimezone(UTC)
    start, end = schedule.periods[0].start_utc, schedule.periods[-1].end_utc

    document = Element("Schedule_MarketDocument", xmlns=NAMESPACE)
    _add(document, "mRID", f"{schedule.day:%Y%m%d}-{series_id}"[:_LONGEST_ID])
    _add(document, "revisionNumber", schedule.revision)
    _add(document, "type", _BALANCE_RESPONSIBLE_SCHEDULE)
    _add(document, "process.processType", _INTRADAY_TOTAL if schedule.open_from else _DAY_AHEAD)
    _add(document, "process.classificationType", _DETAIL)
    _add(document, "sender_MarketParticipant.mRID", sender, codingScheme=_EIC)
    _add(document, "sender_MarketParticipant.marketRole.type", _BALANCE_RESPONSIBLE_PARTY)
    _add(document, "receiver_MarketParticipant.mRID", receiver, codingScheme=_EIC)
    _add(document, "receiver_MarketParticipant.marketRole.type", _SYSTEM_OPERATOR)
    _add(document, "createdDateTime", f"{created_at:%Y-%m-%dT%H:%M:%SZ}")
    _add_interval(document, "schedule_Time_Period.timeInterval", start, end)
    _add(document, "domain.mRID", domain, codingScheme=_EIC)
    if schedule.open_from:
        _add_interval(document, "matching_Time_Period.timeInterval", schedule.open_from, end)

    series = ElementTree.SubElement(document, "TimeSeries")
    _add(series, "mRID", series_id)
    _add(series, "version", schedule.revision)
    _add(series, "businessType", _PRODUCTION)
    _add(series, "product", _ACTIVE_POWER)
    _add(series, "objectAggregation", _BY_PARTY)
    _add(series, "in_Domain.mRID", domain, codingScheme=_EIC)
    _add(series, "in_MarketParticipant.mRID", sender, codingScheme=_EIC)
    _add(series, "measurement_Unit.name", _MEGAWATT)
    points = ElementTree.SubElement(series, "Period")
    _add_interval(points, "timeInterval", start, end)
    _add_points(points, schedule)

    ElementTree.indent(document)
    return bytes(ElementTree.tostring(document, encoding="UTF-8", xml_declaration=True)) + b"\n"


def _add_points(parent: Element, schedule: Schedule) -> None:
    _add(parent, "resolution", f"PT{schedule.period_minutes}M")
    for period in schedule.periods:
        point = ElementTree.SubElement(parent, "Point")
        _add(point, "position", period.number)
        _add(point, "quantity", f"{period.power_mw.normalize():f}")  # rounding could break a ramp


def _add_interval(parent: Element, tag: str, start: datetime, end: datetime) -> None:
    interval = ElementTree.SubElement(parent, tag)
    _add(interval, "start", f"{start.astimezone(UTC):%Y-%m-%dT%H:%MZ}")
    _add(interval, "end", f"{end.astimezone(UTC):%Y-%m-%dT%H:%MZ}")


def _add(parent: Element, tag: str, value: object, **attributes: str) -> None:
    ElementTree.SubElement(parent, tag, attributes).text = str(value)
