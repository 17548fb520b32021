"""The forms that add and cancel events, and the checks on whoever sends them."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import parse_qsl

from fastapi import HTTPException, Request

from capfirm.plant.days import ONE_DAY
from capfirm.plant.events import KINDS
from capfirm.reports.html import Field, Form
from capfirm.settlement.record import DayRecord
from capfirm.web.urls import Urls

_MOST_FORM_BYTES = 20_000


class RefusedError(HTTPException):
    """A request that may not write. Its detail tells the user why."""


@dataclass(frozen=True)
class Editor:
    """A user who may edit a plant. Their forms carry a token that no other site can know."""

    name: str
    token: str

    @classmethod
    def named(cls, name: str, secret: str) -> "Editor":
        signature = hmac.new(secret.encode(), f"capfirm form of {name}".encode(), "sha256")
        return cls(name, signature.hexdigest())


@dataclass(frozen=True)
class Submission:
    editor: Editor
    fields: Mapping[str, str]


async def read_submission(request: Request, editor: Editor | None) -> Submission:
    """Read a posted form, unless its sender may not edit the plant or another site made it."""
    if editor is None:
        raise RefusedError(403, "Changing events needs the permission to edit this plant's DAG.")
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MOST_FORM_BYTES:
            raise RefusedError(413, "The form is too long. Shorten the reason.")
    fields = dict(parse_qsl(body.decode(errors="replace")))
    is_from_here = request.headers.get("sec-fetch-site", "same-origin") == "same-origin"
    has_token = hmac.compare_digest(fields.get("token", "").encode(), editor.token.encode())
    if not (is_from_here and has_token):
        raise RefusedError(403, "The form did not come from this page. Open the day and try again.")
    return Submission(editor, fields)


def event_forms(
    record: DayRecord, urls: Urls, editor: Editor, typed: Mapping[str, str], error: str = ""
) -> list[Form]:
    """Build the day's forms. After an error, the first holds what was `typed`."""
    url, day = f"{urls.day(record.plant.name, record.day)}/events", record.day
    given = {"from": f"{day}T00:00", "to": f"{day + ONE_DAY}T00:00", **typed}
    fields = [
        Field("kind", "Kind", given.get("kind", ""), {kind: kind for kind in KINDS}),
        Field("from", "From", given["from"]),
        Field("to", "To, excluded", given["to"]),
        Field("share", "Share, 0 to 1", given.get("share", "")),
        Field("kw", "Cap, kW", given.get("kw", "")),
        Field("reason", "Reason", given.get("reason", "")),
    ]
    note = (
        "For pv and battery, give the share in service. For a limit or a curtailment, give the cap "
        f"on exports. Times are in {record.plant.timezone} unless they have an offset."
    )
    forms = [Form("Add an event", note, url, editor.token, fields, "Add the event", error)]
    if record.events:
        choices = {str(event.id): f"No. {event.id}: {event.effect}" for event in record.events}
        fields = [Field("id", "Event", "", choices), Field("reason", "Why it is cancelled")]
        note = "It is cancelled for all of its hours, on other days too, and stays on record."
        cancel_url = f"{url}/cancel"
        forms.append(Form("Cancel an event", note, cancel_url, editor.token, fields, "Cancel it"))
    return forms
