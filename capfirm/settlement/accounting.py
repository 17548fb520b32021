"""Energy to money, by the contract's formulas in exact decimals.

Nothing here is shared with the solvers, so an error in their objective shows in the accounts.
"""

import math
from collections.abc import Iterable
from datetime import date
from decimal import ROUND_CEILING, ROUND_HALF_UP, Context, Decimal, localcontext
from functools import lru_cache
from typing import assert_never

import numpy as np

from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.contract import CrePenalty, LinearPenalty, QuadraticPenalty
from capfirm.plant.settings import Plant
from capfirm.settlement.results import Account, Basis, BasisRun, DaySettlement, Evaluation, Money

CENT, MILLIONTH, ZERO = Decimal("0.01"), Decimal("0.000001"), Decimal(0)
_NOTHING = Decimal("0.000000")  # most amounts are this; sharing it keeps long backtests small

EXACT = Context(prec=50, rounding=ROUND_HALF_UP)
"""Money is computed in this context, whatever the caller has set."""


def account_day(plant: Plant, day: date, evaluation: Evaluation) -> DaySettlement:
    """Price each run of an evaluated day, per period and in total.

    Net revenue is the price times the export, less the contract's penalty and the battery's wear.
    The quadratic penalty on energy beyond the deadband is that of [1]_.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    evaluation : Evaluation
        The day's energies, from `evaluate_day`. [kWh]

    Returns
    -------
    DaySettlement
        The ``accounts`` by basis and the day's ``max_revenue_eur``, as decimals. Amounts per
        period have six decimals, and totals are in whole cents. [EUR]

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    return account_under(conditions_of(plant, day), evaluation)


def account_under(conditions: DayConditions, evaluation: Evaluation) -> DaySettlement:
    """Do what `account_day` does, under the given conditions."""
    with localcontext(EXACT):
        pv_kwh = evaluation.pv_kw * conditions.period_hours
        accounts = {
            basis: _account(conditions, pv_kwh, basis, run)
            for basis, run in evaluation.runs.items()
        }
        day_ahead_net_eur = {
            basis: _account(conditions, pv_kwh, basis, run).total.net_eur
            for basis, run in evaluation.day_ahead_runs.items()
        }
        most_eur = _max_revenue_eur(conditions, pv_kwh)
        return DaySettlement(evaluation, accounts, most_eur, day_ahead_net_eur)


def add_money(amounts: Iterable[Money]) -> Money:
    """Add up amounts exactly, keeping gross revenue, penalty and wear apart."""
    gross = penalty = wear = Decimal("0.00")
    with localcontext(EXACT):
        for money in amounts:
            gross += money.gross_eur
            penalty += money.penalty_eur
            wear += money.wear_eur
    return Money(gross, penalty, wear)


def penalty_eur(
    conditions: DayConditions, period: int, nomination_kwh: Decimal, export_kwh: Decimal
) -> Decimal:
    """Return one period's penalty. An unpaid period's penalty is all that it would have earned."""
    if not conditions.penalised[period]:
        return ZERO
    price, hours = _exact(conditions.price_eur_per_kwh[period]), _exact(conditions.period_hours)
    # Rounded up, so that rounding an export at the band's edge cannot carry it over.
    band = (_exact(conditions.deadband_kw) * hours).quantize(MILLIONTH, ROUND_CEILING)
    shortfall = max(ZERO, nomination_kwh - band - export_kwh)
    excess = max(ZERO, export_kwh - nomination_kwh - band)
    match penalty := conditions.penalty:
        case QuadraticPenalty():
            return _exact(penalty.eur_per_kwh2) * (shortfall**2 + excess**2)
        case LinearPenalty():
            return _exact(penalty.price_factor) * price * (shortfall + excess)
        case CrePenalty():
            if excess:
                return price * export_kwh
            capacity_kwp = _exact(conditions.pv_capacity_kwp)
            weight = (shortfall + _exact(penalty.band_factor) * band) / capacity_kwp
            return price * shortfall * weight / hours
        case _:
            assert_never(penalty)


def _account(conditions: DayConditions, pv_kwh: np.ndarray, basis: Basis, run: BasisRun) -> Account:
    """Price one run. A causal run also repays what it borrowed from the battery."""
    # A meter does not show the battery, but what is exported beyond the PV came out of it.
    discharge_kwh = (
        run.dispatch.discharge_kwh if run.dispatch else np.maximum(run.export_kwh - pv_kwh, 0)
    )
    account = _priced(conditions, run.nomination_kwh, run.export_kwh, discharge_kwh)
    if basis != "causal":
        return account
    borrowed_kwh = _borrowed_kwh(conditions, run)
    withheld_kwh = _withheld_kwh(conditions, pv_kwh, run)
    if not (borrowed_kwh.any() or withheld_kwh.any()):
        return account
    repaid = _priced(
        conditions,
        run.nomination_kwh,
        run.export_kwh - borrowed_kwh - withheld_kwh,
        discharge_kwh - borrowed_kwh,
    )
    *earlier, last = account.penalty_eur
    charge_eur = max(ZERO, _net_eur(account) - _net_eur(repaid))
    return _totalled(account.gross_eur, (*earlier, last + charge_eur), account.wear_eur)


def _borrowed_kwh(conditions: DayConditions, run: BasisRun) -> np.ndarray:
    """Return the day's last discharges, as far as they left the battery below its closing charge.

    The ideal controller must end on that charge. A causal one cannot be sure to, so it
    gives back what these discharges earned.
    """
    assert run.dispatch is not None
    battery, discharge_kwh = conditions.battery, run.dispatch.discharge_kwh
    owed_kwh = (battery.initial_soc_kwh - run.dispatch.soc_kwh[-1]) * battery.discharge_efficiency
    return _from_the_end(owed_kwh, discharge_kwh).round(6)


def _withheld_kwh(conditions: DayConditions, pv_kwh: np.ndarray, run: BasisRun) -> np.ndarray:
    """Return the day's last exports of PV, as far as the battery needed them to close the day.

    There are any only if the day opens below its closing charge, and all that it charged does
    not make up the difference.
    """
    assert run.dispatch is not None
    battery, charge_kwh = conditions.battery, run.dispatch.charge_kwh
    lacking_kwh = battery.initial_soc_kwh - conditions.opening_soc_kwh
    owed_kwh = lacking_kwh / battery.charge_efficiency - charge_kwh.sum()
    limit_kwh = battery.charge_kw * np.array(conditions.battery_share) * conditions.period_hours
    room_kwh = np.maximum(np.minimum(pv_kwh, limit_kwh) - charge_kwh, 0)
    curtailed_kwh = np.maximum(pv_kwh - run.dispatch.production_kwh, 0)
    return np.maximum(_from_the_end(owed_kwh, room_kwh) - curtailed_kwh, 0).round(6)


def _from_the_end(total_kwh: float, available_kwh: np.ndarray) -> np.ndarray:
    """Take a total from what each period has available, the last period first."""
    later_kwh = np.cumsum(available_kwh[::-1])[::-1] - available_kwh
    return np.clip(total_kwh - later_kwh, 0, available_kwh)


def _priced(
    conditions: DayConditions,
    nominations_kwh: np.ndarray,
    exports_kwh: np.ndarray,
    discharges_kwh: np.ndarray,
) -> Account:
    """Price each period's export, penalty and wear, to six decimals."""
    wear_price = _exact(conditions.battery.wear_eur_per_kwh)
    rows = []
    energies = zip(
        nominations_kwh.tolist(), exports_kwh.tolist(), discharges_kwh.tolist(), strict=True
    )
    for period, (nomination, export, discharge) in zip(
        range(conditions.period_count), energies, strict=True
    ):
        if math.isnan(export):  # a gap in the meter is neither paid nor penalised
            amounts = (ZERO, ZERO, ZERO)
        else:
            price, exported = _exact(conditions.price_eur_per_kwh[period]), _energy(export)
            penalty = penalty_eur(conditions, period, _energy(nomination), exported)
            amounts = (price * exported, penalty, wear_price * _energy(discharge))
        rows.append([amount.quantize(MILLIONTH) or _NOTHING for amount in amounts])
    return _totalled(*zip(*rows, strict=True))


def _totalled(
    gross: tuple[Decimal, ...], penalty: tuple[Decimal, ...], wear: tuple[Decimal, ...]
) -> Account:
    """Build an account from the amounts per period, with their totals in cents."""
    totals = (sum(amounts, ZERO).quantize(CENT) for amounts in (gross, penalty, wear))
    return Account(gross, penalty, wear, Money(*totals))


def _net_eur(account: Account) -> Decimal:
    return sum(account.gross_eur, ZERO) - sum(account.penalty_eur + account.wear_eur, ZERO)


def _max_revenue_eur(conditions: DayConditions, pv_kwh: np.ndarray) -> Decimal:
    """Price all the day's PV, sold in the dearest periods up to their caps on exports.

    With one price and no lowered cap, that is the paper's price times energy. Charge that the
    day opens with, beyond what it must close on, is sold too.
    """
    prices = [_exact(price) for price in conditions.price_eur_per_kwh]
    hours = _exact(conditions.period_hours)
    caps_kwh = [_exact(cap_kw) * hours for cap_kw in conditions.export_cap_kw]
    spare_kwh = max(conditions.opening_soc_kwh - conditions.battery.initial_soc_kwh, 0)
    unsold_kwh, revenue = sum(map(_energy, pv_kwh.tolist()), _energy(spare_kwh)), ZERO
    for price, cap_kwh in sorted(zip(prices, caps_kwh, strict=True), reverse=True):
        sold_kwh = min(unsold_kwh, cap_kwh)
        revenue, unsold_kwh = revenue + price * sold_kwh, unsold_kwh - sold_kwh
    # What the contract's own limit leaves unsold counts as lost to the contract, as in the paper.
    if min(conditions.export_cap_kw) >= conditions.plant.contract.export_limit_kw:
        revenue += min(prices) * unsold_kwh
    return revenue.quantize(CENT)


@lru_cache(maxsize=1024)
def _exact(setting: float) -> Decimal:
    """Return a setting as the plant file wrote it."""
    return Decimal(repr(float(setting)))


def _energy(kwh: float) -> Decimal:
    """Round an energy to the six decimals that are stored."""
    return Decimal(f"{kwh:z.6f}")
