"""A plant: its site, battery and contract, and how capfirm runs it."""

import difflib
import hashlib
import re
from datetime import time
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from capfirm.plant.contract import Contract
from capfirm.plant.section import Section, WallTime
from capfirm.plant.sources import ForecastSource, MeasurementSource, Quantity

ScenarioMethod = Literal["auto", "forecast", "history", "ideal"]
SolverName = Literal["fast", "highs"]

# A name becomes part of file names, DAG ids and URLs.
NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def names_a_file(reference: str | Path) -> bool:
    """Anything that cannot be a plant's name is a path; so is a file that exists."""
    return not NAME_PATTERN.fullmatch(str(reference)) or Path(reference).is_file()


class Array(Section):
    """The modules' plane. Left out, it faces the equator at a tilt that suits the latitude."""

    tilt_deg: float = Field(ge=0, le=90)
    azimuth_deg: float = Field(ge=0, le=360, description="clockwise from north")


class Battery(Section):
    capacity_kwh: NonNegativeFloat
    min_soc_kwh: NonNegativeFloat = 0.0
    initial_soc_kwh: NonNegativeFloat = 0.0
    charge_kw: NonNegativeFloat
    discharge_kw: NonNegativeFloat
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    wear_eur_per_kwh: NonNegativeFloat = Field(default=0.0, description="per kWh discharged")

    @model_validator(mode="after")
    def _check_state_of_charge(self) -> Self:
        if not self.min_soc_kwh <= self.initial_soc_kwh <= self.capacity_kwh:
            raise ValueError(
                f"initial_soc_kwh ({self.initial_soc_kwh:g}) must lie between min_soc_kwh "
                f"({self.min_soc_kwh:g}) and capacity_kwh ({self.capacity_kwh:g})"
            )
        return self


class ScenarioSettings(Section):
    method: ScenarioMethod = "auto"
    count: int = Field(default=100, ge=1, le=5000)
    sigma: float = Field(default=0.07, ge=0, le=1)


class SolverSettings(Section):
    name: SolverName = "fast"
    time_limit_s: PositiveFloat = 120.0


class Schedule(Section):
    nominate_lead_minutes: int = Field(default=120, gt=0, lt=24 * 60)
    watchdog_lead_minutes: PositiveInt = 30
    settle_at: WallTime = time(6)
    overdue_after_hours: PositiveFloat = 36.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.watchdog_lead_minutes >= self.nominate_lead_minutes:
            raise ValueError(
                "watchdog_lead_minutes must be less than nominate_lead_minutes, so that the "
                "normal run comes first"
            )
        return self


class Alerts(Section):
    """Where alerts go. Addresses that hold secrets are named by environment variable."""

    webhook_url_env: str = "CAPFIRM_WEBHOOK_URL"
    email_to: tuple[str, ...] = ()
    email_from: str = "capfirm@localhost"


class Plant(Section):
    name: str
    timezone: str
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    pv_capacity_kwp: PositiveFloat
    array: Array | None = None
    battery: Battery
    contract: Contract
    scenarios: ScenarioSettings = ScenarioSettings()
    solver: SolverSettings = SolverSettings()
    schedule: Schedule = Schedule()
    pv: MeasurementSource = MeasurementSource()
    export: MeasurementSource = MeasurementSource()
    soc: MeasurementSource = MeasurementSource()
    forecast: ForecastSource = ForecastSource()
    alerts: Alerts = Alerts()

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not NAME_PATTERN.fullmatch(name):
            raise ValueError(
                f"{name!r} cannot be a plant's name; use up to 64 letters, digits, '-' and '_', "
                "starting with a letter or digit"
            )
        return name

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            nearest = difflib.get_close_matches(name, available_timezones(), n=1)
            raise ValueError(
                f"{name!r} is not a time zone; use an IANA name such as "
                f"{nearest[0] if nearest else 'Indian/Reunion'!r}"
            ) from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def digest(self) -> str:
        """Equal for equal settings."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def source(self, quantity: Quantity) -> MeasurementSource:
        return {"pv": self.pv, "export": self.export, "soc": self.soc}[quantity]

    def with_settings(self, **sections: dict[str, object]) -> "Plant":
        """A validated copy with some keys changed: ``with_settings(scenarios={"count": 5})``."""
        settings = self.model_dump()
        for section, changes in sections.items():
            settings[section] = {**(settings[section] or {}), **changes}
        return Plant.model_validate(settings)
