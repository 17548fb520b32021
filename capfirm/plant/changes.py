"""Dated changes of a plant's terms: the `[[changes]]` of its file."""

from datetime import date
from typing import Any

from pydantic import Field, PositiveFloat, field_validator
from pydantic_core import to_jsonable_python

from capfirm.plant.section import Section

TABLES = ("contract", "battery")

_UNDATED_KEYS = {
    "period_minutes": "stored data is cut into these periods",
    "deadline": "edit it under [contract] when it moves, which leaves earlier days as they were",
}


class Change(Section):
    """Settings that hold from a delivery day on. The plant checks them with its other terms."""

    first_day: date = Field(alias="from")
    pv_capacity_kwp: PositiveFloat | None = None
    contract: dict[str, Any] = Field(default_factory=dict)
    battery: dict[str, Any] = Field(default_factory=dict)

    @field_validator("first_day", mode="before")
    @classmethod
    def _read_day(cls, given: Any) -> date:
        try:
            return date.fromisoformat(str(given).strip())
        except ValueError:
            raise ValueError(f"{given} is not a delivery day; write it like 2027-01-01") from None

    @field_validator(*TABLES)
    @classmethod
    def _check_keys(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Refuse what cannot be dated, and return the values in the form that is stored."""
        for key, why in _UNDATED_KEYS.items():
            if key in table:
                raise ValueError(f"{key} cannot be dated; {why}")
        return dict(to_jsonable_python(table))

    def __hash__(self) -> int:
        return hash(self.first_day)  # its tables cannot be hashed


def merged_table(table: dict[str, Any], changed: dict[str, Any]) -> dict[str, Any]:
    """Lay changed keys over a table. A penalty keeps its other keys unless its kind changes."""
    merged = table | changed
    old, new = table.get("penalty"), changed.get("penalty")
    if old and isinstance(new, dict) and new.get("kind", old["kind"]) == old["kind"]:
        merged["penalty"] = old | new
    return merged
