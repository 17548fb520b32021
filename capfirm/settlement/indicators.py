"""The comparison indicators of Dumas et al. (2020). A ratio to almost nothing is None."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from capfirm.plant.settings import Plant
from capfirm.pv.quality import LEAST_DAILY_KWH_PER_KWP
from capfirm.settlement.results import Basis, Evaluation

PlantDay = tuple[Plant, Evaluation]

_FULL_SHARE = 0.999  # of the capacity; a solver stops just short of a bound


@dataclass(frozen=True)
class PvStatistics:
    """The PV that was available, over all periods, night included."""

    mean_kw: float
    std_kw: float
    max_kw: float
    max_percent: float  # of the installed capacity
    total_mwh: float


@dataclass(frozen=True)
class EnergyIndicators:
    """Energy on one basis. A meter shows no production or battery, so those are None there."""

    nomination_mwh: float
    export_mwh: float
    export_percent: float | None  # of the nominations
    production_mwh: float | None = None
    production_percent: float | None = None  # of the available PV; the rest was curtailed
    charge_percent: float | None = None  # of the production
    full_battery_percent: float | None = None  # of the days


def percent(part: float | Decimal, whole: float | Decimal, least: float = 0.0) -> float | None:
    """Return the part as a percentage of the whole, or None unless the whole exceeds `least`."""
    return 100 * float(part) / float(whole) if whole > least else None


def least_energy_kwh(plant: Plant) -> float:
    """Return the energy that one day must exceed to be worth dividing by."""
    return LEAST_DAILY_KWH_PER_KWP * plant.pv_capacity_kwp


def least_revenue_eur(plant: Plant) -> float:
    """Return what `least_energy_kwh` sells for at the contract's highest price."""
    contract = plant.contract
    window_prices = [window.price_eur_per_kwh or 0.0 for window in contract.windows]
    return least_energy_kwh(plant) * max([contract.price_eur_per_kwh, *window_prices])


def pv_statistics(days: Sequence[PlantDay]) -> PvStatistics:
    """Compute the mean, spread, peak and total of the days' available PV."""
    pv_kw = np.concatenate([evaluation.pv_kw for _, evaluation in days])
    peaks = [100 * evaluation.pv_kw.max() / plant.pv_capacity_kwp for plant, evaluation in days]
    return PvStatistics(
        mean_kw=float(pv_kw.mean()),
        std_kw=float(pv_kw.std()),
        max_kw=float(pv_kw.max()),
        max_percent=float(max(peaks)),
        total_mwh=_available_mwh(days),
    )


def energy_indicators(days: Sequence[PlantDay], bases: Sequence[Basis]) -> EnergyIndicators:
    """Total the days' energies, each day on its entry in `bases`, and compute their ratios."""
    runs = [evaluation.runs[basis] for (_, evaluation), basis in zip(days, bases, strict=True)]
    least_mwh = sum(least_energy_kwh(plant) for plant, _ in days) / 1000
    # A period that the meter missed counts on neither side of the export ratio.
    nomination_mwh = _mwh([run.nomination_kwh[~np.isnan(run.export_kwh)] for run in runs])
    export_mwh = _mwh([run.export_kwh for run in runs])
    export_percent = percent(export_mwh, nomination_mwh, least_mwh)
    dispatches = [run.dispatch for run in runs if run.dispatch]
    if len(dispatches) < len(runs):
        return EnergyIndicators(nomination_mwh, export_mwh, export_percent)
    production_mwh = _mwh([dispatch.production_kwh for dispatch in dispatches])
    charge_mwh = _mwh([dispatch.charge_kwh for dispatch in dispatches])
    filled_up = [
        bool(dispatch.soc_kwh.max() >= _FULL_SHARE * plant.battery.capacity_kwh)
        for (plant, _), dispatch in zip(days, dispatches, strict=True)
        if plant.battery.capacity_kwh > 0
    ]
    return EnergyIndicators(
        nomination_mwh,
        export_mwh,
        export_percent,
        production_mwh,
        production_percent=percent(production_mwh, _available_mwh(days), least_mwh),
        charge_percent=percent(charge_mwh, production_mwh, least_mwh),
        full_battery_percent=percent(sum(filled_up), len(filled_up)),
    )


def _available_mwh(days: Sequence[PlantDay]) -> float:
    return _mwh([evaluation.pv_kw * plant.contract.period_hours for plant, evaluation in days])


def _mwh(days_kwh: Sequence[np.ndarray]) -> float:
    return float(np.nansum(np.concatenate(days_kwh))) / 1000
