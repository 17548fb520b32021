"""Runs a measured day on each basis."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.control.stretches import Stretch, run_stretches
from capfirm.planning.plan import Dispatch, Plan
from capfirm.planning.solve import solve_dispatch, solve_oracle_under
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.settlement.measured import (
    FINAL_COVERAGE,
    KNOWN_QUALITIES,
    LEAST_COVERAGE,
    MeasuredPv,
    NotMeasuredError,
    judge,
    measured_pv,
    meter_coverage,
    percent_down,
)
from capfirm.settlement.results import Basis, BasisRun, Evaluation

__all__ = [
    "NotMeasuredError",
    "evaluate_day",
    "evaluate_oracle",
    "evaluate_revised",
]

_NOISE_NOTE = (
    "The PV meter shows only noise: next to nothing, with no trace of the sun. Check the meter, "
    "then ingest the day's true PV, or zeros if the array really was off."
)


class _OracleRun(NamedTuple):
    plan: Plan
    run: BasisRun
    notes: list[str]


class _ControlledRuns(NamedTuple):
    runs: dict[Basis, BasisRun]
    notes: list[str]


class _Metered(NamedTuple):
    export_kwh: np.ndarray | None = None  # None if the meter cannot be billed on
    note: str | None = None  # why the meter leaves the day provisional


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
    """Run a measured day on each basis: oracle, ideal, causal and, with a meter, metered.

    The oracle and the ideal controller are those of [1]_. The frames are indexed by UTC period
    start, and only this day's rows are used.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    nominations_kwh : numpy.ndarray
        The energy nominated for each period. [kWh]
    scenarios : ScenarioSet or None
        The scenarios of the plan. With None, the causal controller uses the greedy rule.
    pv : pandas.DataFrame
        The measured PV power, in the column ``pv_kw``. [kW]
    export : pandas.DataFrame, optional
        The metered export, in the column ``export_kw``. [kW]
    soc : pandas.DataFrame, optional
        The measured state of charge, in the column ``soc_kwh``. [kWh]
    causal : bool, default True
        Whether to run the causal controller.

    Returns
    -------
    Evaluation
        The ``runs`` by basis [kWh], the ``coverage`` of the daylight (0 to 1), whether gaps or a
        dead meter leave the day ``provisional``, and ``notes`` on those and on fallbacks.

    Raises
    ------
    NotMeasuredError
        If too little of the day's PV is measured, so that it must be postponed.
    InputError
        If the nomination is not one finite value of 0 or more for each period.
    SolverError
        If no solver gives an answer that passes the checks.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    conditions = conditions_of(plant, day)
    stretch = Stretch(np.asarray(nominations_kwh, dtype=float), scenarios)
    return evaluate_revised(conditions, [stretch], pv, export, soc, causal=causal)


def evaluate_revised(
    conditions: DayConditions,
    stretches: Sequence[Stretch],
    pv: pd.DataFrame,
    export: pd.DataFrame | None = None,
    soc: pd.DataFrame | None = None,
    *,
    causal: bool = True,
) -> Evaluation:
    """Evaluate a day from its day-ahead nomination and the revisions that gates made of it."""
    measured, nominations_kwh = measured_pv(conditions, pv), stretches[-1].nominations_kwh
    _, oracle, notes = _oracle_run(conditions, measured)
    controlled = _controlled_runs(conditions, stretches, measured, causal)
    runs: dict[Basis, BasisRun] = {"oracle": oracle, **controlled.runs}
    notes += controlled.notes
    day_ahead_runs = {}
    if len(stretches) > 1:
        day_ahead_runs = _controlled_runs(conditions, stretches[:1], measured, causal).runs
    export_kwh, meter_note = _metered(conditions, nominations_kwh, export)
    if export_kwh is not None:
        runs["metered"] = BasisRun(nominations_kwh, export_kwh, None)
    soc_kwh = None if soc is None else judge(conditions, soc, "soc").values
    return Evaluation(
        pv_kw=measured.pv_kw,
        pv_quality=measured.quality,
        measured_soc_kwh=None if soc_kwh is None or np.isnan(soc_kwh).all() else soc_kwh,
        coverage=measured.coverage,
        provisional=measured.provisional or meter_note is not None,
        runs=runs,
        notes=(*notes, meter_note) if meter_note else tuple(notes),
        day_ahead_runs=day_ahead_runs,
    )


def evaluate_oracle(conditions: DayConditions, pv: pd.DataFrame) -> tuple[Plan, Evaluation]:
    """Evaluate the day as if the oracle had nominated it.

    One solve serves, because the oracle's dispatch is also the ideal controller's.
    """
    measured = measured_pv(conditions, pv)
    plan, run, notes = _oracle_run(conditions, measured)
    return plan, Evaluation(
        pv_kw=measured.pv_kw,
        pv_quality=measured.quality,
        measured_soc_kwh=None,
        coverage=measured.coverage,
        provisional=measured.provisional,
        runs={"oracle": run, "ideal": run},
        notes=tuple(notes),
    )


def _oracle_run(conditions: DayConditions, measured: MeasuredPv) -> _OracleRun:
    """Plan and dispatch the day with perfect knowledge of its PV."""
    plan, dispatch = solve_oracle_under(conditions, measured.pv_kw)
    notes = [_gap_note(measured)] if measured.coverage < FINAL_COVERAGE else []
    if measured.only_noise:
        notes.append(_NOISE_NOTE)
    notes += [f"Oracle: {fallback}." for fallback in plan.fallbacks]
    return _OracleRun(plan, BasisRun(plan.nominations_kwh, dispatch.export_kwh, dispatch), notes)


def _gap_note(measured: MeasuredPv) -> str:
    """Say how much of the daylight is measured, and why the rest is estimated."""
    flaws = Counter(quality for quality in measured.quality if quality not in KNOWN_QUALITIES)
    counts = ", ".join(f"{count} {quality}" for quality, count in flaws.items())
    return (
        f"{percent_down(measured.coverage)} of the daylight is measured; "
        f"the PV of the other periods ({counts}) is estimated."
    )


def _controlled_runs(
    conditions: DayConditions, stretches: Sequence[Stretch], measured: MeasuredPv, causal: bool
) -> _ControlledRuns:
    """Run the ideal controller, and the causal one if asked, under the last of the nominations."""
    nominations_kwh = stretches[-1].nominations_kwh
    ideal, fallbacks = solve_dispatch(conditions, nominations_kwh, measured.pv_kw)
    notes = [f"Ideal controller: {fallback}." for fallback in fallbacks]
    runs: dict[Basis, BasisRun] = {"ideal": BasisRun(nominations_kwh, ideal.export_kwh, ideal)}
    if causal:
        dispatch = run_stretches(conditions, stretches, measured.pv_kw)
        runs["causal"] = BasisRun(nominations_kwh, dispatch.export_kwh, dispatch)
        notes += _causal_notes(conditions, stretches, dispatch)
    return _ControlledRuns(runs, notes)


def _causal_notes(
    conditions: DayConditions, stretches: Sequence[Stretch], dispatch: Dispatch
) -> list[str]:
    notes = []
    if any(each.scenarios is None for each in stretches):
        notes.append("The plan had no scenarios, so the causal controller used the greedy rule.")
    if any(each.scenarios and each.scenarios.hindsight for each in stretches):
        notes.append("The causal controller had hindsight scenarios: it is not truly causal.")
    if (owed_kwh := conditions.battery.initial_soc_kwh - dispatch.soc_kwh[-1]) >= 0.001:
        notes.append(
            f"The causal controller ended {owed_kwh:.3f} kWh below the starting charge; "
            "what that energy earned is taken back in its last period's penalty."
        )
    return notes


def _metered(
    conditions: DayConditions, nominations_kwh: np.ndarray, export: pd.DataFrame | None
) -> _Metered:
    """Return the metered exports if they can be billed, and why they leave the day provisional."""
    if export is None:
        return _Metered()
    export_kw, quality = judge(conditions, export, "export")
    count = len(quality)
    gaps = np.isnan(export_kw).sum()
    filled = (quality == "filled").sum()
    if gaps == count:
        return _Metered()
    coverage = meter_coverage(conditions, nominations_kwh, ~np.isnan(export_kw))
    if coverage < LEAST_COVERAGE:
        return _Metered(
            note=f"The meter covers {count - gaps} of {count} periods, with "
            f"{percent_down(coverage)} of the nominated or sunlit energy: too little to bill on."
        )
    flaws = [
        f"misses {gaps} of {count} periods, which are neither paid nor penalised" if gaps else "",
        f"is estimated in {filled} of {count} periods" if filled else "",
    ]
    note = f"The meter {', and '.join(filter(None, flaws))}." if gaps or filled else None
    return _Metered(export_kw * conditions.period_hours, note)
