"""Asks Open-Meteo for a delivery day's weather."""

import json
import logging
import os
import re
import time
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import quote_plus

import httpx

from capfirm.errors import InputError
from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.plant.sources import OpenMeteoSource

ATTEMPTS = 4
_FIRST_PAUSE_S = 1.0  # doubled after each attempt
_MOST_REPLY_BYTES = 5_000_000
# A 429 names the limit that was hit in its reason, and seldom has a Retry-After header.
_LIMIT_LASTS_S = {"Minutely": 60.0, "Hourly": 3600.0, "Daily": 86400.0}


class _PassingError(Exception):
    """A failure that may be over after `wait_s`."""

    def __init__(self, problem: str, wait_s: float = 0.0) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


def fetch(plant: Plant, day: date, *, time_limit_s: float) -> bytes:
    """Fetch the raw reply for this day and the next, retrying until the time limit.

    The second day serves if tomorrow's request fails.
    """
    source = plant.forecast.open_meteo
    if source is None:
        raise InputError("Open-Meteo is off; add [forecast.open_meteo] to the plant file.")
    url, key = _url(plant, source, day), _api_key(source)
    url = url.copy_add_param("apikey", key) if key else url
    give_up_at = time.monotonic() + time_limit_s
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return _ask(url, min(source.timeout_s, give_up_at - time.monotonic()))
        except InputError as refusal:
            problem, fix = str(refusal), "Check [forecast.open_meteo] in the plant file"
            break
        except _PassingError as failure:
            problem, fix = str(failure), "Try again later"
            pause_s = max(failure.wait_s, _FIRST_PAUSE_S * 2 ** (attempt - 1))
            if attempt == ATTEMPTS or time.monotonic() + pause_s >= give_up_at:
                break
            time.sleep(pause_s)
    if key:
        problem = problem.replace(key, "***").replace(quote_plus(key), "***")
    raise InputError(
        f"Open-Meteo at {url.host} gave no forecast for {day} (attempt {attempt}): "
        f"{problem[:300].rstrip('.')}. {fix}."
    )


def _url(plant: Plant, source: OpenMeteoSource, day: date) -> httpx.URL:
    return httpx.URL(source.url).copy_merge_params(
        {
            "latitude": plant.latitude,
            "longitude": plant.longitude,
            "hourly": "shortwave_radiation,temperature_2m",
            "timezone": "GMT",  # any other zone gets one offset, even as summer time ends
            "start_date": days.day_start(plant, day).date().isoformat(),
            "end_date": days.day_start(plant, day + 2 * days.ONE_DAY).date().isoformat(),
        }
    )


def _api_key(source: OpenMeteoSource) -> str | None:
    """Read the key from the environment variable that the plant file names, if it names one."""
    if source.api_key_env is None:
        return None
    if key := os.environ.get(source.api_key_env, "").strip():
        return key
    raise InputError(
        f"The environment variable {source.api_key_env} is not set; put the Open-Meteo key in it."
    )


def _ask(url: httpx.URL, timeout_s: float) -> bytes:
    """Make one request and return its body. Redirects would leak the key, so none is followed."""
    stop_at, body = time.monotonic() + timeout_s, b""
    try:
        with httpx.stream("GET", url, timeout=max(timeout_s, 0.001)) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > _MOST_REPLY_BYTES:
                    raise InputError("the reply is too large to be a forecast")
                if time.monotonic() > stop_at:
                    raise httpx.ReadTimeout("the reply trickles")
    except httpx.TimeoutException:
        raise _PassingError(f"no whole reply within {timeout_s:.3g} s") from None
    except httpx.HTTPError as error:
        raise _PassingError(f"{type(error).__name__}: {error}") from None
    if response.status_code == httpx.codes.OK:
        _check_whole(body)
        return body
    problem = f"HTTP {response.status_code}, {_reason(body) or response.reason_phrase}"
    if response.status_code == httpx.codes.TOO_MANY_REQUESTS or response.is_server_error:
        raise _PassingError(problem, _wait_s(response.headers.get("Retry-After", ""), problem))
    raise InputError(problem)


def _check_whole(body: bytes) -> None:
    """Treat as passing an error that came up after the status of 200 had been sent."""
    try:
        reply = json.loads(body)
    except ValueError:
        text = " ".join(body.decode(errors="replace").split())
        from_error = text[max(text.find("Unexpected error"), 0) :]  # it may follow some of the data
        raise _PassingError(f"HTTP 200, but no JSON: {from_error or 'an empty reply'}") from None
    if isinstance(reply, dict) and reply.get("error"):
        raise _PassingError(f"HTTP 200, {_reason(body) or 'with an error'}")


def _reason(body: bytes) -> str | None:
    """Extract the reason from the body of an error reply, if it has one."""
    try:
        return str(json.loads(body)["reason"])
    except (ValueError, KeyError, TypeError):
        return None  # a proxy's page; the status says enough


def _wait_s(retry_after: str, problem: str) -> float:
    """Work out how long to wait, from Retry-After or else from the limit that was hit."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return next((wait_s for word, wait_s in _LIMIT_LASTS_S.items() if word in problem), 0.0)


def _hide_key(record: logging.LogRecord) -> bool:
    """Mask the API key in a log record, and let the record through."""
    record.msg, record.args = re.sub(r"apikey=[^&\s]+", "apikey=***", record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_hide_key)  # it logs every URL
