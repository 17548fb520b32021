"""The measurements and forecasts that scenarios are drawn from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class PlantData:
    """A plant's data as read from files or the store, not yet judged or cut at a time.

    pv: indexed by UTC period start, with `pv_kw` and `filled`.
    forecasts: `issued_at`, `time` (UTC period start) and one column per forecast variable.
    """

    pv: pd.DataFrame
    forecasts: pd.DataFrame | None = None
