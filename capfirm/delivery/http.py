"""Delivers by HTTP POST."""

import logging
import ssl
from collections.abc import Mapping
from urllib.parse import quote

import httpx

from capfirm.delivery.credentials import login_of, secret
from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import ScheduleFile
from capfirm.plant.destinations import VARIABLE_IN_ADDRESS, Destination

_TAKES_ONLY_OTHER_METHODS = (httpx.codes.METHOD_NOT_ALLOWED, httpx.codes.NOT_IMPLEMENTED)


def send(destination: Destination, file: ScheduleFile, _mail_from: str) -> None:
    """Post the file as the request's body."""
    disposition = f'filename="{file.name}"'
    if not file.name.isascii():
        disposition = f"filename*=UTF-8''{quote(file.name)}"
    headers = {
        "Content-Type": file.media_type,
        "Content-Disposition": f"attachment; {disposition}",
        "Idempotency-Key": file.identity,
    }
    require_success(_ask(destination, "POST", headers, file.content))


def check(destination: Destination, _file: ScheduleFile, _mail_from: str) -> str:
    status = _ask(destination, "OPTIONS", {}, b"")
    if status not in _TAKES_ONLY_OTHER_METHODS:
        require_success(status)
    return f"it answers {status} to OPTIONS; only a real schedule proves that it takes a POST"


def request(
    method: str,
    url: str,
    headers: Mapping[str, str],
    body: bytes,
    time_limit_s: float,
    auth: tuple[str, str] | None = None,
) -> int:
    """Return the status of the answer. A redirect is not followed, and no error names the URL."""
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log the URL
    try:
        with httpx.stream(
            method,
            url,
            headers=headers,
            content=body,
            auth=auth,
            timeout=time_limit_s,
            verify=ssl.create_default_context(),
        ) as response:
            return response.status_code
    except httpx.TimeoutException:
        raise UndeliveredError(f"it gave no answer within {time_limit_s:.3g} s") from None
    except httpx.NetworkError as error:
        raise UndeliveredError(f"the server cannot be reached ({error})") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise UndeliveredError(f"the request failed with {type(error).__name__}") from None


def require_success(status: int) -> None:
    if httpx.codes.is_success(status):
        return
    answer = f"it answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if httpx.codes.is_redirect(status):
        raise UndeliveredError(f"{answer}, and a redirect is not followed; give the final address")
    if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        raise UndeliveredError(f"{answer}; check the password or token")
    raise UndeliveredError(answer)


def _ask(destination: Destination, method: str, headers: dict[str, str], body: bytes) -> int:
    url = VARIABLE_IN_ADDRESS.sub(lambda name: _escaped(secret(name[1])), destination.to)
    login = login_of(destination)
    auth = (login.user, login.password) if login.user and login.password else None
    token = secret(destination.token_env) if destination.token_env else None
    if token := token or (None if login.user else login.password):
        headers = {**headers, "Authorization": f"Bearer {token.strip()}"}
    return request(method, url, headers, body, destination.time_limit_s, auth)


def _escaped(value: str) -> str:
    """Escape a part of an address. One that was cut out of an address keeps its meaning."""
    return quote(value.strip(), safe="/%")
