"""Runs a measured day on each basis."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd

from capfirm.control.controllers import run_causal, run_greedy
from capfirm.planning.plan import Plan
from capfirm.planning.solve import solve_dispatch, solve_oracle
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.settlement.measured import (
    LEAST_COVERAGE,
    MeasuredPv,
    NotMeasuredError,
    judge,
    measured_pv,
    percent_down,
)
from capfirm.settlement.results import Basis, BasisRun, Evaluation

__all__ = ["NotMeasuredError", "evaluate_day", "evaluate_oracle"]


def evaluate_day(
    plant: Plant,
    day: date,
    nominations_kwh: np.ndarray,
    scenarios: ScenarioSet | None,
    pv: pd.DataFrame,
    export: pd.DataFrame | None = None,
    soc: pd.DataFrame | None = None,
    *,
    causal: bool = True,
) -> Evaluation:
    """The day under the oracle, the ideal and causal controllers, and its meter if it has one.

    Only this day's rows of the period frames are used. Raises NotMeasuredError if the day
    must be postponed.
    """
    measured = measured_pv(plant, day, pv)
    nominations_kwh = np.asarray(nominations_kwh, dtype=float)
    _, oracle, notes = _oracle_run(plant, day, measured)
    ideal, fallbacks = solve_dispatch(plant, day, nominations_kwh, measured.pv_kw)
    notes += [f"Ideal controller: {step}." for step in fallbacks]
    runs: dict[Basis, BasisRun] = {
        "oracle": oracle,
        "ideal": BasisRun(nominations_kwh, ideal.export_kwh, ideal),
    }
    if causal:
        runs["causal"], more_notes = _causal_run(plant, day, nominations_kwh, scenarios, measured)
        notes += more_notes
    export_kwh, meter_note = _metered_kwh(plant, day, export)
    if export_kwh is not None:
        runs["metered"] = BasisRun(nominations_kwh, export_kwh, None)
    soc_kwh = None if soc is None else judge(plant, day, soc, "soc")[0]
    return Evaluation(
        pv_kw=measured.pv_kw,
        pv_quality=measured.quality,
        measured_soc_kwh=None if soc_kwh is None or np.isnan(soc_kwh).all() else soc_kwh,
        coverage=measured.coverage,
        provisional=measured.provisional or meter_note is not None,
        runs=runs,
        notes=(*notes, meter_note) if meter_note else tuple(notes),
    )


def evaluate_oracle(plant: Plant, day: date, pv: pd.DataFrame) -> tuple[Plan, Evaluation]:
    """The day as if the oracle had nominated it, in one solve: the ideal run is its own."""
    measured = measured_pv(plant, day, pv)
    plan, run, notes = _oracle_run(plant, day, measured)
    return plan, Evaluation(
        pv_kw=measured.pv_kw,
        pv_quality=measured.quality,
        measured_soc_kwh=None,
        coverage=measured.coverage,
        provisional=measured.provisional,
        runs={"oracle": run, "ideal": run},
        notes=tuple(notes),
    )


def _oracle_run(plant: Plant, day: date, measured: MeasuredPv) -> tuple[Plan, BasisRun, list[str]]:
    plan, dispatch = solve_oracle(plant, day, measured.pv_kw)
    notes = [_gap_note(measured)] if measured.provisional else []
    notes += [f"Oracle: {step}." for step in plan.fallbacks]
    return plan, BasisRun(plan.nominations_kwh, dispatch.export_kwh, dispatch), notes


def _gap_note(measured: MeasuredPv) -> str:
    flaws = Counter(quality for quality in measured.quality if quality not in ("measured", "night"))
    counts = ", ".join(f"{count} {quality}" for quality, count in flaws.items())
    return (
        f"{percent_down(measured.coverage)} of the daylight is measured; "
        f"the PV of the other periods ({counts}) is estimated."
    )


def _causal_run(
    plant: Plant,
    day: date,
    nominations_kwh: np.ndarray,
    scenarios: ScenarioSet | None,
    measured: MeasuredPv,
) -> tuple[BasisRun, list[str]]:
    notes = []
    if scenarios is None:
        dispatch = run_greedy(plant, day, nominations_kwh, measured.pv_kw)
        notes.append("The plan had no scenarios, so the causal controller used the greedy rule.")
    else:
        dispatch = run_causal(plant, day, nominations_kwh, measured.pv_kw, scenarios)
        if scenarios.hindsight:
            notes.append("The causal controller had hindsight scenarios: it is not truly causal.")
    if (owed_kwh := plant.battery.initial_soc_kwh - dispatch.soc_kwh[-1]) >= 0.001:
        notes.append(
            f"The causal controller ended {owed_kwh:.3f} kWh below the starting charge; "
            "what that energy earned is taken back in its last period's penalty."
        )
    return BasisRun(nominations_kwh, dispatch.export_kwh, dispatch), notes


def _metered_kwh(
    plant: Plant, day: date, export: pd.DataFrame | None
) -> tuple[np.ndarray | None, str | None]:
    """The metered exports if they can be billed, and why they leave the day provisional."""
    if export is None:
        return None, None
    export_kw, quality = judge(plant, day, export, "export")
    gaps, filled, count = np.isnan(export_kw).sum(), (quality == "filled").sum(), len(quality)
    if gaps == count:
        return None, None
    if count - gaps < LEAST_COVERAGE * count:
        return None, f"The meter covers {count - gaps} of {count} periods, too few to bill on."
    flaws = [
        f"misses {gaps} of {count} periods, which are neither paid nor penalised" if gaps else "",
        f"is estimated in {filled} of {count} periods" if filled else "",
    ]
    note = f"The meter {', and '.join(filter(None, flaws))}." if gaps or filled else None
    return export_kw * plant.contract.period_hours, note
