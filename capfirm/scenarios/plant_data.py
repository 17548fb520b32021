"""The measurements and forecasts that scenarios are drawn from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class PlantData:
    """A plant's data as read from files or the store, not yet judged or cut at a time.

    Parameters
    ----------
    pv : pandas.DataFrame
        Measurements indexed by UTC period start, with the columns ``pv_kw`` [kW] and ``filled``,
        as in ``read_measurements(...).periods``.
    forecasts : pandas.DataFrame, optional
        The columns ``issued_at``, ``time`` (UTC period start) and one for each forecast variable,
        such as ``pv_kw`` [kW] or ``ghi_w_m2`` [W/m²], as `read_forecast` returns them.
    """

    pv: pd.DataFrame
    forecasts: pd.DataFrame | None = None
