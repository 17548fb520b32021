"""What gates did to the nomination, and what that earned."""

from collections.abc import Sequence

import numpy as np

from capfirm.plant.gates import first_period_from
from capfirm.reports.charts import Axis, Chart, Series
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import BASIS_NAMES, counted
from capfirm.settlement.gate_gains import gate_gains
from capfirm.settlement.record import DayRecord

_COLOURS = ("ideal", "causal", "metered", "loss")


def gains_tables(records: Sequence[DayRecord]) -> list[Table]:
    """Build the table of what the gates earned, or none if they revised no settled day."""
    gains = gate_gains(records)
    if not gains:
        return []
    titles = {"Day-ahead, €": 2, "With gates, €": 2, "Gain, €": 2, "Loss won back, %": 1}
    columns = [Column("Basis"), *(Column(title, decimals) for title, decimals in titles.items())]
    rows: list[list[Cell]] = [
        [BASIS_NAMES[basis], gain.day_ahead_net_eur, gain.net_eur, gain.gain_eur, gain.loss_percent]
        for basis, gain in gains.items()
    ]
    note = (
        f"Net revenue over {counted(gains['ideal'].days, 'revised day')}, simulated under the "
        "day-ahead nomination and under the binding one. The loss is how far the former falls "
        "short of the oracle."
    )
    if any(gain.loss_percent is None for gain in gains.values()):
        note += " A dash means that there was next to no loss to win back."
    return [Table("What the gates earned", columns, rows, note)]


def revisions_charts(record: DayRecord, axis: Axis) -> list[Chart]:
    """Chart the day-ahead nomination and each gate's revision, over the nomination that binds."""
    if not (record.plan and record.day_ahead_plan):
        return []
    plant, hours = record.plant, record.plant.contract.period_hours
    day_ahead_kw = record.day_ahead_plan.nominations_kwh / hours
    series = [Series("Day-ahead", "step", "muted", day_ahead_kw, dashed=True)]
    last_of_each_gate = {each.gate: each.nominations_kwh for each in record.gate_revisions}
    for number, (gate, nominations_kwh) in enumerate(last_of_each_gate.items()):
        power_kw = nominations_kwh / hours
        power_kw[: first_period_from(plant, record.day, gate.open_from)] = np.nan
        colour = _COLOURS[number % len(_COLOURS)]
        series.append(Series(gate.label(plant).capitalize(), "step", colour, power_kw))
    series.append(Series("Binding", "block", "deadband", record.plan.nominations_kwh / hours))
    note = "Each gate plans the rest of the day again. The shaded area is what binds."
    return [Chart("Revisions at the gates", "kW", axis, series, note, decimals=1)]
