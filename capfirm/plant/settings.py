"""A plant: its site, battery and contract, and how capfirm runs it."""

import difflib
import hashlib
import re
from collections.abc import Mapping
from datetime import date, time
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    field_validator,
    model_validator,
)

from capfirm.errors import PlantFileError
from capfirm.plant.changes import TABLES, Change, merged_table
from capfirm.plant.contract import Contract
from capfirm.plant.destinations import Destination
from capfirm.plant.problems import SettingError, describe_problems
from capfirm.plant.secrets import VariableName, without_secrets
from capfirm.plant.section import DueTime, Section
from capfirm.plant.sources import ForecastSource, MeasurementSource, Quantity

ScenarioMethod = Literal["auto", "forecast", "history", "ideal"]
SolverName = Literal["fast", "highs"]

# A name becomes part of file names, DAG ids and URLs.
NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def names_a_file(reference: str | Path) -> bool:
    """Say whether this is a file's path: it cannot be a plant's name, or the file exists."""
    return not NAME_PATTERN.fullmatch(str(reference)) or Path(reference).is_file()


class Array(Section):
    """The modules' plane. Left out, it faces the equator at a tilt that suits the latitude."""

    tilt_deg: float = Field(ge=0, le=90)
    azimuth_deg: float = Field(ge=0, le=360, description="clockwise from north")


class Battery(Section):
    """The `[battery]` table: the battery's size, power limits, losses and cost of wear."""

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
    """The `[scenarios]` table: how PV scenarios are drawn, and how many."""

    method: ScenarioMethod = "auto"
    count: int = Field(default=100, ge=1, le=5000)
    sigma: float = Field(default=0.07, ge=0, le=1)


class SolverSettings(Section):
    """The `[solver]` table: which solver is tried first, and how long one attempt may take."""

    name: SolverName = "fast"
    time_limit_s: PositiveFloat = 120.0


class Schedule(Section):
    """The `[schedule]` table: when the daily jobs run, and when measurements are overdue."""

    nominate_lead_minutes: int = Field(default=120, gt=0, lt=24 * 60)
    watchdog_lead_minutes: PositiveInt = 30
    gate_lead_minutes: int = Field(default=15, gt=0, le=120)
    settle_at: DueTime = time(6)
    overdue_after_hours: PositiveFloat = 36.0
    meter_overdue_after_hours: PositiveFloat | None = None  # left out: as for the PV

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
    apprise_urls_env: VariableName = "CAPFIRM_APPRISE_URLS"
    email_to: tuple[str, ...] = ()
    email_from: str = "capfirm@localhost"


class Plant(Section):
    """The frozen, validated settings of a PV plant with a battery.

    `load_plant` makes one from a plant file, whose keys and tables are these parameters. A table
    may be given as a dict. The manual's page on the plant file lists the keys of each table.

    Parameters
    ----------
    name : str
        Up to 64 letters, digits, ``-`` and ``_``, starting with a letter or digit.
    timezone : str
        The IANA name of the plant's time zone, such as ``Indian/Reunion``.
    latitude : float
        The site's latitude, positive to the north. [degrees]
    longitude : float
        The site's longitude, positive to the east. [degrees]
    pv_capacity_kwp : float
        The installed PV power. [kWp]
    array : Array, optional
        The modules' tilt and azimuth. By default they face the equator. [degrees]
    battery : Battery
        The battery's capacity [kWh], power limits [kW], efficiencies and wear [EUR/kWh].
    contract : Contract
        The period, deadline, price [EUR/kWh], limits [kW], penalty, time windows and gates.
    changes : sequence of Change, optional
        Other values of the PV capacity, the contract and the battery, each from a delivery day on.
    scenarios : ScenarioSettings, optional
        How PV scenarios are drawn, and how many.
    solver : SolverSettings, optional
        The solver, and its time limit [s].
    schedule : Schedule, optional
        When the daily jobs run.
    pv : MeasurementSource, optional
        Where files of measured PV arrive, and how they are read.
    export : MeasurementSource, optional
        The same, for metered exports.
    soc : MeasurementSource, optional
        The same, for the battery's state of charge.
    forecast : ForecastSource, optional
        Where forecasts come from.
    alerts : Alerts, optional
        Where alerts go.
    delivery : tuple of Destination, optional
        Where live nominations are sent.

    Raises
    ------
    pydantic.ValidationError
        If a setting is missing, unknown or out of range.
    """

    name: str
    timezone: str
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    pv_capacity_kwp: PositiveFloat
    array: Array | None = None
    battery: Battery
    contract: Contract
    changes: tuple[Change, ...] = ()
    scenarios: ScenarioSettings = ScenarioSettings()
    solver: SolverSettings = SolverSettings()
    schedule: Schedule = Schedule()
    pv: MeasurementSource = MeasurementSource()
    export: MeasurementSource = MeasurementSource()
    soc: MeasurementSource = MeasurementSource()
    forecast: ForecastSource = ForecastSource()
    alerts: Alerts = Alerts()
    delivery: tuple[Destination, ...] = ()

    @field_validator("delivery")
    @classmethod
    def _check_delivery(cls, tables: tuple[Destination, ...]) -> tuple[Destination, ...]:
        destinations = tuple(each for table in tables for each in table.for_each_recipient())
        files = {(each.to.rstrip("/"), each.filename_pattern) for each in destinations}
        if len(files) < len(destinations):
            raise ValueError(
                "two tables send a file of the same name to the same address; remove one, or "
                "give it another filename"
            )
        return destinations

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

    @field_validator("changes")
    @classmethod
    def _sort_changes(cls, changes: tuple[Change, ...]) -> tuple[Change, ...]:
        return tuple(sorted(changes, key=lambda change: change.first_day))

    @model_validator(mode="after")
    def _check_each_dated_state(self) -> Self:
        try:
            dated = [self.on(change.first_day).contract for change in self.changes]
        except PlantFileError as error:
            raise ValueError(str(error)) from None
        for contract in (self.contract, *dated):
            self._check_gate_lead(contract)
        return self

    def _check_gate_lead(self, contract: Contract) -> None:
        """Refuse a lead that would plan a gate while the one before it is still open."""
        for earlier, later in pairwise(contract.gates):
            minutes = 60 * (later.at.hour - earlier.at.hour) + later.at.minute - earlier.at.minute
            if minutes <= self.schedule.gate_lead_minutes:
                raise ValueError(
                    f"{later} comes {minutes} minutes after {earlier}; set gate_lead_minutes "
                    "under [schedule] to less than that"
                )

    def on(self, day: date) -> "Plant":
        """Return the settings that hold on a delivery day.

        The dated changes that have begun are applied. They stay in the result as one change, so
        that `with_changes_of` can tell later which keys were dated.
        """
        begun = [change for change in self.changes if change.first_day <= day]
        if not begun:
            return self.model_copy(update={"changes": ()}) if self.changes else self
        since = begun[-1].first_day
        capacities_kwp = [change.pv_capacity_kwp for change in begun if change.pv_capacity_kwp]
        terms: dict[str, Any] = {"pv_capacity_kwp": capacities_kwp[-1]} if capacities_kwp else {}
        dated = dict(terms)
        for name in TABLES:
            section, keys = getattr(self, name), set[str]()
            table = section.model_dump()
            for change in begun:
                table = merged_table(table, getattr(change, name))
                keys.update(getattr(change, name))
            try:
                terms[name] = type(section).model_validate(table)
            except ValidationError as error:
                problems = describe_problems(error, within=(name,))
                raise PlantFileError(f"with the changes from {since}: {problems}") from error
            dated[name] = terms[name].model_dump(mode="json", include=keys)
        summary = Change.model_validate({"from": since, **dated})
        return self.model_copy(update={**terms, "changes": (summary,)})

    def with_changes_of(self, present: "Plant", day: date) -> "Plant":
        """Bring a day's own settings up to date with the dated changes of the present file.

        A key that was dated, and no longer is, takes the present file's value. Raises
        PlantFileError if the two do not fit together.
        """
        terms: dict[str, Any] = {"changes": present.changes}
        for change in self.changes:
            if change.pv_capacity_kwp:
                terms["pv_capacity_kwp"] = present.pv_capacity_kwp
            for name in TABLES:
                values = {
                    key: getattr(getattr(present, name), key) for key in getattr(change, name)
                }
                terms[name] = getattr(self, name).model_copy(update=values)
        combined = self.model_copy(update=terms).on(day)
        try:
            return Plant.model_validate(combined.model_dump())
        except ValidationError as error:
            raise PlantFileError(describe_problems(error)) from error

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def digest(self) -> str:
        """Return a SHA-256 hash of the settings, which is equal for equal settings."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def source(self, quantity: Quantity) -> MeasurementSource:
        """Return the settings that say where this quantity's files arrive and how to read them."""
        return {"pv": self.pv, "export": self.export, "soc": self.soc}[quantity]

    def with_settings(self, **sections: object) -> "Plant":
        """Return a validated copy of the plant with some keys of its tables changed.

        Parameters
        ----------
        **sections : dict
            For each table to change, its new values by key, in the units that the keys name.
            The table's other keys keep their values, and dated changes still apply on top.
            A setting that is no table, such as ``pv_capacity_kwp``, takes the value given.

        Returns
        -------
        Plant
            The copy. The plant itself is unchanged.

        Raises
        ------
        CapfirmError
            If a table or a key is unknown, or a value is wrong. The message names the key and
            says what to write. The error is also pydantic's ValidationError.

        Examples
        --------
        >>> from capfirm import demo_plant
        >>> demo_plant().with_settings(scenarios={"count": 5}).scenarios.count
        5
        """
        settings = self.model_dump()
        for section, changes in sections.items():
            table = settings.get(section)
            if isinstance(table, dict) and isinstance(changes, Mapping):
                table.update(changes)
            else:
                settings[section] = changes
        try:
            return Plant.model_validate(settings)
        except ValidationError as error:
            raise SettingError.of(error, without_secrets(describe_problems(error))) from None
