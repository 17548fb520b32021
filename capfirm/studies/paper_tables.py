"""The paper's tables, filled from a study."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from statistics import fmean
from typing import NamedTuple

from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import with_ratio_note
from capfirm.settlement.summary import BasisTotal
from capfirm.studies.paper import Study, oracle, stochastic
from capfirm.studies.simulations import Variant


class Indicator(NamedTuple):
    """One of the paper's indicators: its column, and how to read it from a total."""

    column: Column
    read: Callable[[BasisTotal], float | Decimal | None]


class _Case(NamedTuple):
    """One row of a table of indicators: its leading cells, and the variant that fills the rest."""

    labels: list[Cell]
    variant: Variant


INDICATORS: dict[str, Indicator] = {
    key: Indicator(Column(title, decimals, key, minor), read)
    for key, title, decimals, minor, read in [
        ("production_mwh", "Production, MWh", 1, True, lambda t: t.energy.production_mwh),
        ("production_percent", "Production, %", 1, True, lambda t: t.energy.production_percent),
        ("charge_percent", "Charge, %", 1, True, lambda t: t.energy.charge_percent),
        ("full_battery_percent", "Full, %", 1, True, lambda t: t.energy.full_battery_percent),
        ("export_percent", "Export, %", 1, True, lambda t: t.energy.export_percent),
        ("gross_eur", "Gross, €", 0, True, lambda t: t.money.gross_eur),
        ("max_revenue_percent", "Of maximum, %", 1, True, lambda t: t.max_revenue_percent),
        ("penalty_eur", "Penalty, €", 0, True, lambda t: t.money.penalty_eur),
        ("net_eur", "Net, €", 2, False, lambda t: t.money.net_eur),
        ("oracle_percent", "Of D*, %", 2, False, lambda t: t.oracle_percent),
    ]
}
_LEGEND = (
    "Production: PV used, of that available. Charge: PV stored, of that used. Full: days on "
    "which the battery fills. Export: energy exported, of that nominated. Of maximum: gross "
    "revenue, of all the PV sold. Net is minus the paper's objective J."
)
_PLANNER = Column("Planner", key="planner")
_SIGMA = Column("σ, %", 1, "sigma_percent")


def dataset_table(study: Study) -> Table:
    """Build the table of the measured PV's statistics."""
    summary = study.runs.summaries[oracle(study.plant)]
    assert summary.pv is not None  # a study has a measured day
    figures = {
        Column("Days", 0, "days", minor=True): len(study.runs.days),
        Column("Installed, kWp", 0, "capacity_kwp", minor=True): study.plant.pv_capacity_kwp,
        Column("Mean, kW", 1, "mean_kw"): summary.pv.mean_kw,
        Column("Deviation, kW", 1, "std_kw"): summary.pv.std_kw,
        Column("Peak, kW", 1, "max_kw"): summary.pv.max_kw,
        Column("Peak, %", 1, "max_percent"): summary.pv.max_percent,
        Column("Energy, MWh", 1, "total_mwh"): summary.pv.total_mwh,
    }
    return Table(
        "Data set", list(figures), [list(figures.values())], "All periods, night included."
    )


def parameters(study: Study) -> dict[str, str]:
    """Flatten the plant's contract and battery into dotted keys with their values as text."""
    settings = {}

    def add(key: str, value: object) -> None:
        if isinstance(value, dict | list):
            members = value.items() if isinstance(value, dict) else enumerate(value, 1)
            for name, inner in members:
                add(f"{key}.{name}", inner)
        elif value is not None:
            settings[key] = f"{value:.10g}" if isinstance(value, float) else str(value)

    add("contract", study.plant.contract.model_dump(mode="json"))
    add("battery", study.plant.battery.model_dump(mode="json"))
    return settings


def times_table(study: Study) -> Table:
    """Build the table of model sizes and mean solve times, by scenario count."""

    def mean_seconds(variants: Iterable[Variant]) -> float:
        return fmean(study.runs.summaries[each].mean_solve_seconds or 0 for each in variants)

    planners = [("D*", 1, [oracle(study.plant)])] + [
        ("S", count, [stochastic(study.plant, sigma, count) for sigma in study.sigmas])
        for count in study.counts
    ]
    columns = [
        _PLANNER,
        Column("Scenarios", 0, "scenarios"),
        Column("Variables", 0, "variables"),
        Column("Constraints", 0, "constraints"),
        Column("Seconds", 3, "mean_seconds"),
    ]
    rows: list[list[Cell]] = [
        [name, count, *study.problem_sizes[count], mean_seconds(variants)]
        for name, count, variants in planners
    ]
    note = (
        "Sizes are the Pyomo model's, without bounds and cuts. Times are the mean per day of the "
        f"solver {study.plant.solver.name}."
    )
    return Table("Problem sizes and times", columns, rows, note)


def planners_table(study: Study) -> Table:
    """Build the indicators of D*, and of S at each sigma and scenario count."""
    cases: list[_Case] = [_Case(["D*", None, None], oracle(study.plant))]
    cases += [
        _Case(["S", 100 * sigma, count], stochastic(study.plant, sigma, count))
        for sigma in study.sigmas
        for count in study.counts
    ]
    columns = [_PLANNER, _SIGMA, Column("|Ω|", 0, "scenarios")]
    return _indicators(study, "Indicators by planner", columns, cases)


def batteries_table(study: Study) -> Table:
    """Build the indicators of D* and S for each battery, the largest first."""
    cases: list[_Case] = []
    for size_kwh, case in reversed(study.batteries.settings.items()):
        power_kw = case.plant.battery.discharge_kw
        cases.append(_Case(["D*", None, size_kwh, power_kw], case))
        cases += [
            _Case(
                ["S", 100 * sigma, size_kwh, power_kw],
                stochastic(case.plant, sigma, max(study.counts)),
            )
            for sigma in study.sigmas
        ]
    sizes = [Column("kWh", 0, "capacity_kwh"), Column("kW", 0, "discharge_kw", minor=True)]
    return _indicators(study, "Indicators by battery", [_PLANNER, _SIGMA, *sizes], cases)


def _indicators(study: Study, title: str, columns: list[Column], cases: Sequence[_Case]) -> Table:
    """Build a table with a row of indicators for each case. The oracle's rows are bold."""
    rows = [
        [*labels, *(read(study.runs.total(variant)) for _, read in INDICATORS.values())]
        for labels, variant in cases
    ]
    oracles = [at for at, case in enumerate(cases) if case.variant.planner == "oracle"]
    columns = [*columns, *(column for column, _ in INDICATORS.values())]
    note = with_ratio_note(_LEGEND, (study.runs.total(case.variant) for case in cases))
    return Table(title, columns, rows, note, strong_rows=oracles)
