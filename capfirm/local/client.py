"""Speaks to an Airflow, local or not, through its REST API."""

import os
import time
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any, Self

import httpx

from capfirm.errors import CapfirmError

URL_VARIABLE = "CAPFIRM_AIRFLOW_URL"
_PATIENCE_S = 120


class AirflowError(CapfirmError):
    """Airflow cannot be started or reached, or it refuses a request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Airflow:
    """A client of one Airflow's REST API.

    It repeats failed requests for `patience_s`, which lets a server that died come back.
    """

    def __init__(
        self,
        url: str,
        username: str = "",
        password: str = "",
        *,
        token: str = "",
        patience_s: float = _PATIENCE_S,
    ) -> None:
        self.url = url.rstrip("/")
        self._login = {"username": username, "password": password} if username else None
        self._token = token
        self._patience_s = patience_s
        self._http = httpx.Client(timeout=120, trust_env=httpx.URL(url).host != "127.0.0.1")

    @classmethod
    def from_environment(cls) -> Self | None:
        """Connect to the Airflow that the environment names, or return None."""
        url = os.environ.get(URL_VARIABLE)
        if not url:
            return None
        username, password, token = (
            os.environ.get(f"CAPFIRM_AIRFLOW_{name}", "")
            for name in ("USERNAME", "PASSWORD", "TOKEN")
        )
        if not token and not (username and password):
            raise AirflowError(
                f"{URL_VARIABLE} is set, so set CAPFIRM_AIRFLOW_USERNAME and "
                "CAPFIRM_AIRFLOW_PASSWORD too, or CAPFIRM_AIRFLOW_TOKEN."
            )
        try:
            parts = httpx.URL(url)
            usable = parts.scheme in ("http", "https") and parts.host and not parts.userinfo
        except httpx.InvalidURL:
            usable = False
        if not usable:
            raise AirflowError(
                f"{URL_VARIABLE} must look like https://airflow.example.org, with no password."
            )
        airflow = cls(url, username, password, token=token, patience_s=0)
        airflow.call("GET", "dags", params={"limit": 1})  # a wrong address fails at once
        airflow._patience_s = _PATIENCE_S
        return airflow

    def health(self) -> dict[str, bool]:
        """Tell whether each part is well. The result is empty if the API does not answer."""
        try:
            parts = self._http.get(f"{self.url}/api/v2/monitor/health", timeout=20).json()
            return {name: part["status"] == "healthy" for name, part in parts.items()}
        except (httpx.HTTPError, ValueError, TypeError, KeyError):
            return {}

    def prepare_for_tasks(self) -> None:
        """Have the server build the API that tasks report to, which takes it several seconds.

        Otherwise the first task waits for that, and on a busy machine it may give up.
        """
        self._send("GET", "execution/health")

    def call(self, method: str, path: str, **request: Any) -> Any:
        """Send a request under /api/v2/, logging in if need be, and return the JSON reply."""
        reply = self._send(method, f"api/v2/{path}", **request) if self._token else None
        expired = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
        if reply is None or (self._login and reply.status_code in expired):
            self._log_in()
            reply = self._send(method, f"api/v2/{path}", **request)
        return self._content(reply)

    def every(self, path: str, key: str, **filters: Any) -> Iterator[dict[str, Any]]:
        """Yield each item of a paged collection."""
        offset = 0
        while True:
            page = self.call("GET", path, params={**filters, "offset": offset, "limit": 100})
            yield from page[key]
            offset += len(page[key])
            if not page[key] or offset >= page["total_entries"]:
                return

    def _log_in(self) -> None:
        """Exchange the user name and password for a fresh token."""
        self._token = ""
        reply = self._send("POST", "auth/token", json=self._login)
        if reply.status_code == HTTPStatus.UNAUTHORIZED:
            raise AirflowError(f"Airflow at {self.url} refused the user name and password.")
        self._token = self._content(reply)["access_token"]

    def _send(self, method: str, path: str, **request: Any) -> httpx.Response:
        """Send a request, and repeat it for a while if the server fails or is away."""
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        give_up_at = time.monotonic() + self._patience_s
        while True:
            try:
                reply = self._http.request(method, f"{self.url}/{path}", headers=headers, **request)
                if not reply.is_server_error or time.monotonic() > give_up_at:
                    return reply
            except httpx.TransportError as error:
                if time.monotonic() > give_up_at:
                    raise AirflowError(
                        f"Cannot reach Airflow at {self.url} ({error}); check that it is running."
                    ) from error
            time.sleep(2)

    def _content(self, reply: httpx.Response) -> Any:
        """Return a reply's JSON, or raise an AirflowError if it is not a success."""
        try:
            content = reply.json()
        except ValueError:
            raise AirflowError(
                f"{self.url} answered {reply.status_code} {reply.reason_phrase}, not as Airflow 3 "
                "does; check the address, and the API server's log."
            ) from None
        if not reply.is_success:
            detail = content.get("detail", content) if isinstance(content, dict) else content
            raise AirflowError(
                f"Airflow at {self.url} answered {reply.status_code}: {detail}", reply.status_code
            )
        return content
