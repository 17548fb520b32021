"""The columns that a forecast may have, beside `issued_at` and `time`."""

import re

GHI = "ghi_w_m2"
TEMPERATURE = "temp_air_c"
POWER = "pv_kw"
FROM_OPEN_METEO = "from_open_meteo"  # 1 where its licence asks for a credit


def quantile_name(percent: int) -> str:
    return f"{POWER}_p{percent}"


def quantile_percent(name: str) -> int | None:
    """Return the quantile that a column names, such as 10 for `pv_kw_p10`, or else None."""
    match = re.fullmatch(r"pv_?kw_?p0?([1-9]\d?)", name)
    return int(match[1]) if match else None
