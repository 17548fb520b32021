"""The page's routes. Each is behind the login, and only those for events write."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, RedirectResponse

from capfirm.errors import CapfirmError, InputError, PlantFileError
from capfirm.jobs import events
from capfirm.jobs.context import JobContext
from capfirm.plant import days
from capfirm.plant.events import on_day, parse_event
from capfirm.plant.settings import NAME_PATTERN
from capfirm.queries.advice import stored_advice
from capfirm.queries.records import NotNominatedError, day_records
from capfirm.queries.skill import stored_forecast_skill
from capfirm.reports.day import day_document, period_rows
from capfirm.reports.html import STATIC, Document, Message, render
from capfirm.reports.skill import forecast_document, month_tables
from capfirm.reports.statement import statement
from capfirm.reports.statement_csv import statement_rows
from capfirm.reports.tables import Link, csv_text
from capfirm.settlement.record import DayRecord
from capfirm.store import plants
from capfirm.store.connection import Database
from capfirm.store.database import kept_database, open_database
from capfirm.web.event_forms import Editor, RefusedError, Submission, event_forms, read_submission
from capfirm.web.fleet import fleet_document
from capfirm.web.urls import Urls

_PRIVATE = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "SAMEORIGIN",  # no other site may lead a click onto a form
}

router = APIRouter()


def _editor() -> Editor | None:
    """Let nobody write, until the app is given a way to tell who may."""
    return None


def create_app(
    login: Callable[..., None],
    clock: days.Clock = days.wall_clock,
    editor: Callable[..., Editor | None] = _editor,
) -> FastAPI:
    """Create the page's app from two FastAPI dependencies.

    `login` refuses outsiders. `editor` returns the user if they may edit the plant `name`.
    """
    # No mounts and no generated docs: a dependency would not cover them.
    app = FastAPI(dependencies=[Depends(login)], openapi_url=None, redirect_slashes=False)
    app.state.clock = clock
    app.dependency_overrides[_editor] = editor
    app.include_router(router)
    app.add_middleware(GZipMiddleware, compresslevel=4)
    app.exception_handler(CapfirmError)(_explain_error)
    app.exception_handler(HTTPException)(_explain_refusal)
    return app


def _urls(request: Request) -> Urls:
    return Urls(request.scope.get("root_path", ""))


def _now(request: Request) -> datetime:
    return request.app.state.clock()


Links = Annotated[Urls, Depends(_urls)]
Now = Annotated[datetime, Depends(_now)]


def _records(name: str, first: date, last: date, now: datetime) -> list[DayRecord]:
    """Load a plant's days from the store, after checking the name from the address."""
    if not NAME_PATTERN.fullmatch(name):
        raise PlantFileError(f"{name!r} cannot be a plant's name; choose a plant from the fleet.")
    with open_database() as db:
        return day_records(db, name, first, last, now)


def _day_record(name: str, day: str, now: Now) -> DayRecord:
    return _records(name, days.parse_day(day), days.parse_day(day), now)[0]


def _month_records(name: str, month: str, now: Now) -> list[DayRecord]:
    return _records(name, *days.parse_month(month), now)


Day = Annotated[DayRecord, Depends(_day_record)]
Month = Annotated[list[DayRecord], Depends(_month_records)]
MaybeEditor = Annotated[Editor | None, Depends(_editor)]


async def _submission(request: Request, editor: MaybeEditor) -> Submission:
    return await read_submission(request, editor)


Posted = Annotated[Submission, Depends(_submission)]


@router.get("/")
def fleet(urls: Links, now: Now) -> Response:
    """Serve the fleet view."""
    with open_database() as db:
        return _page(fleet_document(db, now, urls), urls)


@router.get("/plants/{name}/days/{day}")
def day(record: Day, urls: Links, editor: MaybeEditor) -> Response:
    """Serve the view of one delivery day."""
    return _day_page(record, urls, editor, {})


@router.post("/plants/{name}/days/{day}/events")
def add_event(posted: Posted, record: Day, urls: Links, now: Now) -> Response:
    """Enter an event, or show the form again with what is wrong."""
    given = [posted.fields.get(key, "") for key in ("kind", "from", "to", "share", "kw", "reason")]
    try:
        event = parse_event(record.plant.zone, *given)
    except InputError as error:
        return _day_page(record, urls, posted.editor, posted.fields, str(error))
    with open_database() as db:
        events.add_event(_context(db, record, now), event, posted.editor.name)
    covers_this_day = on_day([event], record.plant, record.day)
    shown_day = record.day if covers_this_day else days.local_day(record.plant, event.start)
    return RedirectResponse(urls.day(record.plant.name, shown_day), 303)


@router.post("/plants/{name}/days/{day}/events/cancel")
def cancel_event(posted: Posted, record: Day, urls: Links, now: Now) -> Response:
    """Cancel an event."""
    chosen, reason = posted.fields.get("id", ""), posted.fields.get("reason", "")
    if not (chosen.isdecimal() and len(chosen) < 19):
        raise RefusedError(400, "Choose the event to cancel from the list.")
    try:
        with open_database() as db:
            events.cancel_event(_context(db, record, now), int(chosen), posted.editor.name, reason)
    except InputError as error:
        raise RefusedError(400, str(error)) from error
    return RedirectResponse(urls.day(record.plant.name, record.day), 303)


def _context(db: Database, record: DayRecord, now: datetime) -> JobContext:
    """Use the registered settings, as the web server need not see the plant's file."""
    return JobContext(db, plants.require(db, record.plant.name).plant, lambda: now)


def _day_page(
    record: DayRecord, urls: Urls, editor: Editor | None, typed: Mapping[str, str], error: str = ""
) -> Response:
    name = record.plant.name
    forms = event_forms(record, urls, editor, typed, error) if editor else []
    month = Link(f"{name}, {record.day:%B %Y}", urls.month(name, record.day))
    download = Link("CSV", f"{urls.day(name, record.day)}/periods.csv")
    document = replace(
        day_document(record, forms),
        trail=[urls.fleet_link, month],
        pager=urls.day_pager(name, record.day),
        downloads=[download] if record.plan else [],
    )
    return _page(document, urls, 400 if error else 200)


@router.get("/plants/{name}/days/{day}/periods.csv")
def day_csv(name: str, record: Day) -> Response:
    return _download(csv_text(period_rows(record)), f"{name}-{record.day}", "csv")


@router.get("/plants/{name}/months/{month}")
def month(name: str, records: Month, urls: Links) -> Response:
    """Serve a month's statement."""
    url = urls.month(name, records[0].day)
    document = statement(records, lambda day: urls.day(name, day))
    document = replace(
        document,
        blocks=[*document.blocks, *month_tables(records, f"{url}/forecast")],
        trail=[urls.fleet_link],
        pager=urls.month_pager(name, records[0].day),
        downloads=[Link("Statement", f"{url}/statement.html"), Link("CSV", f"{url}/statement.csv")],
    )
    return _page(document, urls)


@router.get("/plants/{name}/months/{month}/forecast")
def month_forecast(name: str, records: Month, urls: Links) -> Response:
    """Serve the month's forecast beside history alone. It draws each day again, so stands apart."""
    with open_database() as db:
        skill = stored_forecast_skill(db, name, records)
    month = Link(f"{name}, {records[0].day:%B %Y}", urls.month(name, records[0].day))
    return _page(replace(forecast_document(records, skill), trail=[urls.fleet_link, month]), urls)


@router.get("/plants/{name}/months/{month}/statement.html")
def month_html(name: str, records: Month) -> Response:
    return _download(render(statement(records)), f"{name}-{records[0].day:%Y-%m}", "html")


@router.get("/plants/{name}/months/{month}/statement.csv")
def month_csv(name: str, records: Month) -> Response:
    return _download(csv_text(statement_rows(records)), f"{name}-{records[0].day:%Y-%m}", "csv")


@router.get("/plants/{name}/setpoint")
def setpoint(name: str, now: Now, soc_kwh: str = "", pv_kw: str = "") -> Response:
    """Serve the advice for the present period. A program reads it, so errors are JSON too."""
    try:
        readings = _number("soc_kwh", soc_kwh), _number("pv_kw", pv_kw)
        with kept_database() as db:
            return JSONResponse(stored_advice(db, name, now, *readings), headers=_PRIVATE)
    except CapfirmError as error:
        statuses = {InputError: 400, PlantFileError: 404, NotNominatedError: 409}
        return JSONResponse({"error": str(error)}, statuses.get(type(error), 503), _PRIVATE)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"Give {name} as a number, as in ?soc_kwh=400&pv_kw=1250.5.") from None


@router.get("/static/{file_name}")
def static(file_name: str) -> Response:
    """Serve one of the files in the static folder, and nothing outside it."""
    files = {path.name: path for path in STATIC.iterdir()}
    if file_name not in files:
        raise HTTPException(404)
    return FileResponse(files[file_name], headers={"Cache-Control": "private, max-age=3600"})


@router.get("/{anything_else:path}")
def not_found() -> Response:
    raise HTTPException(404)


def _page(document: Document, urls: Urls, status: int = 200) -> Response:
    return HTMLResponse(render(document, f"{urls.root}/static"), status, _PRIVATE)


def _download(text: str, stem: str, kind: str) -> Response:
    attachment = {"Content-Disposition": f'attachment; filename="{stem}.{kind}"'}
    return Response(text, media_type=f"text/{kind}", headers=_PRIVATE | attachment)


def _explain_error(request: Request, error: CapfirmError) -> Response:
    """Turn one of capfirm's errors into a page with a fitting HTTP status."""
    if isinstance(error, PlantFileError):
        status, title = 404, "No such plant"
    elif isinstance(error, InputError):
        status, title = 400, "No such date"
    else:
        status, title = 503, "The database is not available"
    return _error_page(request, status, Message(title, str(error)))


def _explain_refusal(request: Request, error: HTTPException) -> Response:
    """Turn an unknown address or a refused login into a page that says what to do."""
    if isinstance(error, RefusedError):
        message = Message("Nothing was changed", error.detail)
    elif error.status_code == 404:
        message = Message("No such page", "Check the address, or start again from the fleet.")
    else:
        message = Message("Log in to Airflow", "This page needs a login. Yours may have expired.")
    return _error_page(request, error.status_code, message)


def _error_page(request: Request, status: int, message: Message) -> Response:
    # It holds its own style, because without a login the style sheet is refused too.
    document = Document(f"Error {status}", blocks=[message], trail=[_urls(request).fleet_link])
    return HTMLResponse(render(document), status, _PRIVATE)
