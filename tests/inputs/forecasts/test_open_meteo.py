"""The client, against a server on this machine."""

import json
import logging
import socket
import threading
import time
import traceback
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from capfirm.errors import InputError, PlantFileError
from capfirm.inputs.forecasts import open_meteo
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.plant import days
from tests.plants import make_plant

DAY = date(2024, 6, 2)
KEY = "made/up+key"


class Provider(BaseHTTPRequestHandler):
    """Gives the server's scripted answers in turn, then forecasts."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.queries.append(query)
        answer = self.server.script.pop(0) if self.server.script else (200, {}, forecast_for(query))
        if answer == "silence":
            self.server.closing.wait(5)
            return
        status, headers, body = answer
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


def forecast_for(query):
    hours = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    values = {name: [20.0] * len(hours) for name in query["hourly"].split(",")}
    times = list(hours.strftime("%Y-%m-%dT%H:%M"))
    return {"utc_offset_seconds": 0, "hourly": {"time": times, **values}}


def refusal(status, reason, headers=None):
    return status, headers or {}, {"error": True, "reason": reason}


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """Record the client's pauses, and let them pass at once."""
    taken = []
    fake_time = SimpleNamespace(sleep=taken.append, monotonic=lambda: time.monotonic() + sum(taken))
    monkeypatch.setattr(open_meteo, "time", fake_time)
    return taken


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Provider) as server:
        server.queries, server.script, server.closing = [], [], threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.closing.set()
        server.shutdown()


def plant_for(port, timezone="Europe/Brussels", **settings):
    source = {"url": f"http://127.0.0.1:{port}/v1/forecast?models=icon_eu", **settings}
    return make_plant(timezone=timezone, forecast={"open_meteo": source})


def fetch(server, time_limit_s=100, **settings):
    plant = plant_for(server.server_port, **settings)
    return open_meteo.fetch(plant, DAY, time_limit_s=time_limit_s)


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Honolulu", "Asia/Kolkata"])
def test_the_reply_covers_the_local_day_and_the_next(server, zone):
    plant = plant_for(server.server_port, zone)
    reply = open_meteo.fetch(plant, DAY, time_limit_s=10)
    forecast = read_forecast("reply", plant, content=reply, issued_at=datetime.now(UTC)).dropna()
    assert set(days.periods(plant, DAY, DAY + days.ONE_DAY)) <= set(forecast["time"])
    (query,) = server.queries
    assert (query["timezone"], query["models"]) == ("GMT", "icon_eu")
    assert (float(query["latitude"]), float(query["longitude"])) == (
        plant.latitude,
        plant.longitude,
    )
    assert "apikey" not in query


def test_it_is_off_until_configured():
    with pytest.raises(InputError, match="Open-Meteo is off"):
        open_meteo.fetch(make_plant(), DAY, time_limit_s=10)


def test_overload_and_silence_are_retried_after_growing_pauses(server, pauses):
    server.script += [refusal(503, "Overloaded"), "silence", (502, {}, "<html>")]
    assert b"shortwave_radiation" in fetch(server, timeout_s=1)
    assert pauses == [1, 2, 4]


@pytest.mark.parametrize("before", [b"", b'{"hourly": {"time": ["2024-06-01T00:00",' * 20])
def test_an_error_text_under_http_200_is_retried_and_quoted(server, pauses, before):
    broken = (200, {}, before + b"Unexpected error while streaming data: timeoutReached")
    server.script += [broken]
    assert b"shortwave_radiation" in fetch(server)
    assert pauses == [1]
    server.script += [broken] * open_meteo.ATTEMPTS
    with pytest.raises(InputError, match=r"streaming data: timeoutReached.*Try again later"):
        fetch(server)


def test_retries_end(server):
    server.script += [refusal(503, "Overloaded")] * 9
    with pytest.raises(InputError, match="HTTP 503, Overloaded"):
        fetch(server)
    assert len(server.queries) == open_meteo.ATTEMPTS


def test_a_429_is_waited_out_for_as_long_as_it_says(server, pauses):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=30), usegmt=True)
    server.script += [
        refusal(429, "Busy", {"Retry-After": soon}),
        refusal(429, "Busy", {"Retry-After": "7"}),
        refusal(429, "Minutely API request limit exceeded"),
    ]
    fetch(server, time_limit_s=120)
    assert pauses == [pytest.approx(30, abs=5), 7, 60]


@pytest.mark.parametrize(
    "answer",
    [
        refusal(429, "Daily API request limit exceeded"),
        refusal(429, "Back after the time limit", {"Retry-After": "101"}),
        refusal(400, "Cannot initialize WeatherVariable"),
        refusal(302, "Moved", {"Location": "/elsewhere"}),
    ],
)
def test_what_a_retry_cannot_mend_is_asked_once(server, pauses, answer):
    server.script.append(answer)
    with pytest.raises(InputError, match=f"HTTP {answer[0]}, {answer[2]['reason']}"):
        fetch(server)
    assert (len(server.queries), pauses) == (1, [])


def test_the_time_limit_cuts_a_longer_timeout(server):
    server.script.append("silence")
    with pytest.raises(InputError, match=r"attempt 1\): no whole reply within 0\.[12]"):
        fetch(server, time_limit_s=0.2)


def test_an_unreachable_server_is_named():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"at 127\.0\.0\.1 .*ConnectError"):
            open_meteo.fetch(plant_for(not_listening.getsockname()[1]), DAY, time_limit_s=100)


def test_the_key_is_sent_but_is_in_no_log_or_error(server, monkeypatch, caplog):
    monkeypatch.setenv("WEATHER_KEY", KEY)
    server.script += [refusal(503, "Overloaded"), refusal(400, f"The key {KEY} is invalid")]
    with caplog.at_level(logging.DEBUG), pytest.raises(InputError) as caught:
        fetch(server, api_key_env="WEATHER_KEY")
    assert server.queries[0]["apikey"] == KEY
    assert "apikey=***" in caplog.text
    assert "made" not in caplog.text + "".join(traceback.format_exception(caught.value))


def test_a_missing_key_is_named_before_anything_is_asked(server, monkeypatch):
    monkeypatch.delenv("WEATHER_KEY", raising=False)
    with pytest.raises(InputError, match="WEATHER_KEY is not set"):
        fetch(server, api_key_env="WEATHER_KEY")
    assert server.queries == []


@pytest.mark.parametrize(
    ("url", "message"),
    [("localhost/v1", "not an address"), ("http://127.0.0.1/v1?apikey=abc", "api_key_env")],
)
def test_a_wrong_address_is_refused_with_the_plant_file(url, message):
    with pytest.raises(PlantFileError, match=message):
        make_plant(forecast={"open_meteo": {"url": url}})
