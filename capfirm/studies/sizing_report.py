"""Battery sizing as a document and as CSV."""

from pathlib import Path

import numpy as np

from capfirm.reports import marks, wording
from capfirm.reports.charts import Axis, Chart, Series
from capfirm.reports.html import Document, Stat, write_report
from capfirm.reports.marks import Mark, Notice
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import counted, euros, number
from capfirm.studies.sizing import Sizing, SizingStudy

_EXTRAPOLATED = Mark("extrapolated", "warning", "Less than a year stands for the battery's life.")
_CAUTION = Mark("caution", "warning", "The answer lies outside what was simulated or fitted.")
_CURVE_POINTS = 160


def write_sizing(study: SizingStudy, folder: Path) -> Path:
    """Write sizing.html and sizing.csv, and return the path of the HTML."""
    return write_report(sizing_document(study), {"sizing": sizing_table(study)}, folder, "sizing")


def sizing_document(study: SizingStudy) -> Document:
    """Build the sizing report: headline figures, cautions, charts and a table."""
    plant, days, planner = study.plant, study.runs.days, study.settings[0].planner
    notices = [*study.runs.notices, *sizing_notices(study)]
    if planner == "oracle":
        text = "The oracle nominates knowing each day's PV. With real scenarios revenue is lower."
        notices.insert(0, Notice(marks.HINDSIGHT, text))
    elif plant.scenarios.method == "ideal":
        notices.insert(0, Notice(marks.HINDSIGHT, marks.HINDSIGHT.meaning))
    basis = "oracle" if planner == "oracle" else f"{planner} planner, ideal controller"
    return Document(
        title=f"{plant.name}: battery sizing",
        subtitle=f"{wording.span(days[0], days[-1])} · {plant.pv_capacity_kwp:,.10g} kWp · {basis}",
        stats=sizing_stats(study.sizing),
        notices=notices,
        blocks=[*sizing_charts(study.sizing), sizing_table(study)],
        credits=marks.credits([plant]),
    )


def sizing_stats(sizing: Sizing) -> list[Stat]:
    """List the best size simulated, its profit, the parabola's best and the break-even."""
    price = f"at {euros(sizing.capex_eur_per_kwh, 0)}/kWh"
    life = f"over {sizing.years:g} years, not discounted"
    return [
        Stat("Best size simulated", _kwh(sizing.best_kwh), price),
        Stat("Its gain after CAPEX", euros(sizing.profits_eur.max(), 0), life),
        Stat("Best size on the parabola", _kwh(sizing.parabola_best_kwh), "the paper's method"),
        Stat(
            "Break-even CAPEX",
            f"{euros(sizing.break_even_eur_per_kwh, 0)}/kWh",
            "the parabola's slope at zero",
        ),
    ]


def sizing_notices(study: SizingStudy) -> list[Notice]:
    """Warn if the answer rests on less than a year, or lies beyond the sizes used."""
    sizing, days, notices = study.sizing, len(study.runs.days), []
    if days < 365:
        text = (
            f"{sizing.years:g} years are scaled up from {counted(days, 'day')}. Seasons differ, "
            "so run a whole year before you buy."
        )
        notices.append(Notice(_EXTRAPOLATED, text))
    if sizing.best_kwh == sizing.sizes_kwh[-1]:
        text = "The largest size simulated is the best, so a larger one may be better still."
        notices.append(Notice(_CAUTION, text))
    if sizing.parabola_best_kwh is None:
        text = "The parabola does not bend down, so it has no best size."
        notices.append(Notice(_CAUTION, text))
    elif sizing.parabola_best_kwh > sizing.fitted_up_to_kwh:
        text = (
            f"The parabola is fitted to sizes up to {_kwh(sizing.fitted_up_to_kwh)}, and its best "
            "size lies beyond them. Trust the simulated sizes."
        )
        notices.append(Notice(_CAUTION, text))
    return notices


def sizing_charts(sizing: Sizing) -> list[Chart]:
    """Chart the gain against the battery's size, before and after CAPEX."""
    curve_kwh = np.linspace(0, sizing.sizes_kwh[-1], _CURVE_POINTS + 1)
    sizes_kwh = np.union1d(curve_kwh, sizing.sizes_kwh)
    axis = Axis(list(sizes_kwh), [_kwh(size) for size in sizes_kwh], {}, 0, "Battery capacity, kWh")
    simulated_eur = np.full(len(sizes_kwh), np.nan)
    simulated_eur[np.searchsorted(sizes_kwh, sizing.sizes_kwh)] = sizing.gains_eur
    capex_eur = sizing.capex_eur_per_kwh * sizes_kwh
    parabola_eur = sizing.parabola_eur(sizes_kwh)

    def within_view(values_eur: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        # Far from its points a parabola leaves for infinity, and would flatten the rest.
        low, high = simulated.min(), simulated.max()
        shown = (values_eur >= low) & (values_eur <= high + (high - low) / 4)
        return np.where(shown, values_eur, np.nan)

    break_even_eur = sizing.break_even_eur_per_kwh * sizes_kwh
    price = f"CAPEX at {euros(sizing.capex_eur_per_kwh, 0)}/kWh"
    gain = [
        Series("Simulated", "dots", "plan", simulated_eur),
        Series("Parabola", "line", "pv", within_view(parabola_eur, sizing.gains_eur)),
        Series(price, "line", "loss", within_view(capex_eur, sizing.gains_eur), dashed=True),
        Series(
            "Break-even CAPEX",
            "line",
            "muted",
            within_view(break_even_eur, sizing.gains_eur),
            dashed=True,
        ),
    ]
    profit = [
        Series("Simulated", "dots", "plan", simulated_eur - capex_eur),
        Series("Parabola", "line", "pv", within_view(parabola_eur - capex_eur, sizing.profits_eur)),
    ]
    life = f"Net revenue over {sizing.years:g} years, less that of no battery."
    return [
        Chart("Gain from the battery", "€", axis, gain, life, half_width=True),
        Chart("Gain after CAPEX", "€", axis, profit, f"{price}.", half_width=True),
    ]


def sizing_table(study: SizingStudy) -> Table:
    """Build the table of each size's revenue, gain and CAPEX, with the best in bold."""
    sizing = study.sizing
    columns = [
        Column("Battery, kWh", 0, "capacity_kwh"),
        Column("Net revenue, €", 2, "net_eur"),
        Column("Lifetime gain, €", 0, "gain_eur"),
        Column("CAPEX, €", 0, "capex_eur", minor=True),
        Column("After CAPEX, €", 0, "gain_after_capex_eur"),
        Column("Break-even, €/kWh", 0, "break_even_eur_per_kwh"),
    ]
    rows: list[list[Cell]] = [
        [
            size,
            study.runs.total(variant).money.net_eur,
            gain,
            size * sizing.capex_eur_per_kwh,
            profit,
            gain / size if size else None,
        ]
        for (size, variant), gain, profit in zip(
            study.settings.items(), sizing.gains_eur, sizing.profits_eur, strict=True
        )
    ]
    note = f"Net revenue is over the {counted(len(study.runs.days), 'day')} simulated."
    return Table("Each size", columns, rows, note, strong_rows=[int(sizing.profits_eur.argmax())])


def _kwh(size_kwh: float | None) -> str:
    return number(size_kwh, 1 if size_kwh and size_kwh < 100 else 0, "kWh")
