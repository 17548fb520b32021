"""Validates capfirm's ENTSO-E documents against the schema, for days of 92, 96 and 100 periods.

    python scripts/check_entsoe.py PATH/iec62325-451-2-schedule_v5_2.xsd

The schema is ENTSO-E's and is not shipped. Its code lists must lie beside it. Needs lxml.
"""

import argparse
import sys
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from lxml import etree

from capfirm import demo_plant
from capfirm.delivery.entsoe import market_document
from capfirm.delivery.schedule import Schedule, empty_schedule
from capfirm.plant.days import day_start, planning_time
from capfirm.plant.settings import Plant

PERIODS_OF_DAY = {date(2027, 3, 28): 92, date(2027, 6, 14): 96, date(2027, 10, 31): 100}
SENDER, RECEIVER, DOMAIN = "11XEXAMPLE-PV--G", "10X1001A1001A450", "10YBE----------2"


def schedules(day: date) -> dict[str, Schedule]:
    """Make a day-ahead and an intraday schedule, with the longest name and very small values."""
    settings = {**demo_plant().model_dump(), "name": "p" * 64, "timezone": "Europe/Brussels"}
    plant = Plant.model_validate(settings)
    empty = empty_schedule(plant, day, planning_time(plant, day))
    values_mw = [Decimal("0E-9"), Decimal("1E-9"), Decimal("1.234567891"), Decimal("100.000")]
    periods = tuple(replace(p, power_mw=values_mw[p.number % 4]) for p in empty.periods)
    day_ahead = replace(empty, periods=periods)
    noon = day_start(plant, day) + timedelta(hours=12)
    return {"day-ahead": day_ahead, "intraday": replace(day_ahead, revision=2, open_from=noon)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("schema", type=Path)
    path = parser.parse_args().schema
    if not path.is_file():
        parser.error(f"{path} is not a file; give the path of the schedule's .xsd")
    schema, all_valid = etree.XMLSchema(etree.parse(path)), True
    for day, expected_count in PERIODS_OF_DAY.items():
        for kind, schedule in schedules(day).items():
            document = etree.fromstring(market_document(schedule, SENDER, RECEIVER, DOMAIN))
            count = len(document.findall(".//{*}Point"))
            is_valid = schema.validate(document) and count == expected_count
            print(f"{day} {kind}: {count} points, {'valid' if is_valid else 'NOT VALID'}")
            for error in schema.error_log:
                print(f"  line {error.line}: {error.message}")
            all_valid &= is_valid
    return int(not all_valid)


if __name__ == "__main__":
    sys.exit(main())
