"""What the revisions at gates earned over the day-ahead nomination."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import get_args

from capfirm.settlement.indicators import least_revenue_eur, percent
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis


@dataclass(frozen=True)
class GateGain:
    """One controller's net revenue with and without the gates, over the days that they revised."""

    days: int
    day_ahead_net_eur: Decimal
    net_eur: Decimal
    gain_eur: Decimal
    loss_percent: float | None  # the gain, of what the day-ahead nomination lost to the oracle


def gate_gains(records: Sequence[DayRecord]) -> dict[Basis, GateGain]:
    """Add up the settled days that gates revised, for each simulated controller."""
    gains = {}
    for basis in get_args(Basis):
        days = [
            (record.plant, record.settlement)
            for record in records
            if record.settlement and basis in record.settlement.day_ahead_net_eur
        ]
        if days:
            before = sum((day.day_ahead_net_eur[basis] for _, day in days), Decimal(0))
            after, oracle = (
                sum((day.accounts[each].total.net_eur for _, day in days), Decimal(0))
                for each in (basis, "oracle")
            )
            least_eur = sum(least_revenue_eur(plant) for plant, _ in days)
            share = percent(after - before, oracle - before, least_eur)
            gains[basis] = GateGain(len(days), before, after, after - before, share)
    return gains
