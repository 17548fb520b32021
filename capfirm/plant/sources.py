"""Plant-file settings that say where data comes from and how its files are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import PositiveFloat, field_validator

from capfirm.parsing.units import parse_unit
from capfirm.parsing.zones import parse_zone
from capfirm.plant.section import Section

Quantity = Literal["pv", "export", "soc"]
VALUE_COLUMN: dict[Quantity, str] = {"pv": "pv_kw", "export": "export_kw", "soc": "soc_kwh"}
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(Section):
    """How to read what a measurement file leaves open. Each key is also a command-line flag."""

    timezone: str | None = None
    columns: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    unit: str | None = None
    counter: bool | None = None
    sign: Literal["positive", "negative"] | None = None
    stamp: Literal["start", "end"] | None = None
    time_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None

    @field_validator("columns", "where", mode="before")
    @classmethod
    def _allow_one_without_brackets(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("unit")
    @classmethod
    def _spell_unit(cls, name: str | None) -> str | None:
        return None if name is None else parse_unit(name).name

    @field_validator("where")
    @classmethod
    def _check_conditions(cls, conditions: tuple[str, ...]) -> tuple[str, ...]:
        for condition in conditions:
            if "=" not in condition:
                raise ValueError(f"{condition!r} is not a condition; write it as COLUMN=VALUE")
        return conditions

    def overridden(self, changes: Mapping[str, object]) -> Self:
        """Return a validated copy with these keys changed."""
        return self.model_validate({**self.model_dump(), **changes})


class MeasurementSource(ReadOptions):
    """A drop folder, and how to read the files in it."""

    folder: Path | None = None


class OpenMeteoSource(Section):
    """The forecast endpoint. It has no default, as the free host bars commercial use."""

    url: str
    api_key_env: str | None = None
    timeout_s: PositiveFloat = 20.0

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        """Refuse an address that holds a secret, or that is not an HTTP one."""
        parts = urlsplit(url)
        if "apikey" in parts.query.lower() or parts.password:
            raise ValueError("holds a secret; name its environment variable in api_key_env")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError(
                f"{url!r} is not an address; write it like "
                '"https://customer-api.open-meteo.com/v1/forecast"'
            )
        return url


class ForecastSource(Section):
    """The `[forecast]` table: a drop folder for forecasts, and a provider to ask for them."""

    folder: Path | None = None
    unit: Literal["W", "kW", "MW"] | None = None  # of the power in Solcast's replies
    open_meteo: OpenMeteoSource | None = None
