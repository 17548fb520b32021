"""What a chart shows. static/charts.js draws it, for the page and the reports alike."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

Kind = Literal[
    "line", "dots", "points", "step", "area", "block", "band", "bar", "stem", "dash", "cross",
    "flag", "span",
]  # fmt: skip
Values = Collection[float | Decimal | None]
"""One value for each x. None and NaN are gaps."""


@dataclass(frozen=True)
class Series:
    """One line or set of bars in a chart. `colour` names a variable of static/style.css.

    Dots are joined by a line, points are not.
    A step, a block or a band holds its value across a period. A block is filled down to zero, as
    an area is, and a band down to `lower`.
    A stem is a thin bar, and a dash a level, both drawn over a bar.
    A cross or a flag marks an occurrence. A span shades the periods in which it has a value.
    """

    label: str
    kind: Kind
    colour: str
    values: Values
    lower: Values | None = None
    dashed: bool = False
    hidden: bool = False  # until its legend entry is pressed


@dataclass(frozen=True)
class Axis:
    """The horizontal axis: its points, what the tooltip calls each, and the labelled ticks."""

    points: Sequence[float]
    names: Sequence[str]
    ticks: Mapping[float, str]  # none, for round numbers
    margin: float = 0.5  # beyond the first and the last point
    title: str = ""
    urls: Sequence[str] = ()  # where a click on each point leads

    @classmethod
    def of_labels(cls, labels: Sequence[str], title: str = "") -> "Axis":
        """Make an axis of evenly spaced points, one for each label."""
        return cls(range(len(labels)), labels, dict(enumerate(labels)), 0.25, title)


@dataclass(frozen=True)
class Chart:
    """A chart of several series over one axis. Earlier series are drawn over later ones."""

    title: str
    unit: str
    axis: Axis
    series: Sequence[Series]
    note: str = ""
    decimals: int = 0
    from_zero: bool = True
    half_width: bool = False

    @property
    def drawn(self) -> list[Series]:
        """Return the series that have at least one value."""
        return [each for each in self.series if any(v is not None for v in _plain(each.values))]

    def as_json(self) -> dict[str, Any]:
        """Return the chart as static/charts.js reads it."""
        axis = self.axis
        return {
            "unit": self.unit,
            "decimals": self.decimals,
            "fromZero": self.from_zero,
            "axis": {
                "points": _plain(axis.points),
                "names": list(axis.names),
                "ticks": [[float(at), label] for at, label in axis.ticks.items()],
                "margin": axis.margin,
                "title": axis.title,
                "urls": list(axis.urls),
            },
            "series": [
                vars(each)
                | {
                    "values": _plain(each.values),
                    "lower": None if each.lower is None else _plain(each.lower),
                }
                for each in self.drawn
            ],
        }


def _plain(values: Values) -> list[float | None]:
    """Round values to eight digits, and turn NaN, which JSON lacks, into None."""
    return [None if v is None or math.isnan(v) else float(f"{v:.8g}") for v in values]
