"""The page's routes. They only read, and each is behind the login."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse

from capfirm.errors import CapfirmError, InputError, PlantFileError
from capfirm.plant import days
from capfirm.plant.settings import NAME_PATTERN
from capfirm.queries.records import day_records
from capfirm.reports.day import day_document, period_rows
from capfirm.reports.html import STATIC, Document, Message, render
from capfirm.reports.statement import statement
from capfirm.reports.statement_csv import statement_rows
from capfirm.reports.tables import Link, csv_text
from capfirm.settlement.record import DayRecord
from capfirm.store.database import open_database
from capfirm.web.fleet import fleet_document
from capfirm.web.urls import Urls

_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}

router = APIRouter()


def create_app(login: Callable[..., None], clock: days.Clock = days.wall_clock) -> FastAPI:
    """Create the page's app. `login` is a FastAPI dependency that refuses outsiders."""
    # No mounts and no generated docs: a dependency would not cover them.
    app = FastAPI(dependencies=[Depends(login)], openapi_url=None, redirect_slashes=False)
    app.state.clock = clock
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


@router.get("/")
def fleet(urls: Links, now: Now) -> Response:
    """Serve the fleet view."""
    with open_database() as db:
        return _page(fleet_document(db, now, urls), urls)


@router.get("/plants/{name}/days/{day}")
def day(name: str, record: Day, urls: Links) -> Response:
    """Serve the view of one delivery day."""
    month = Link(f"{name}, {record.day:%B %Y}", urls.month(name, record.day))
    download = Link("CSV", f"{urls.day(name, record.day)}/periods.csv")
    document = replace(
        day_document(record),
        trail=[urls.fleet_link, month],
        pager=urls.day_pager(name, record.day),
        downloads=[download] if record.plan else [],
    )
    return _page(document, urls)


@router.get("/plants/{name}/days/{day}/periods.csv")
def day_csv(name: str, record: Day) -> Response:
    return _download(csv_text(period_rows(record)), f"{name}-{record.day}", "csv")


@router.get("/plants/{name}/months/{month}")
def month(name: str, records: Month, urls: Links) -> Response:
    """Serve a month's statement."""
    url = urls.month(name, records[0].day)
    document = replace(
        statement(records, lambda day: urls.day(name, day)),
        trail=[urls.fleet_link],
        pager=urls.month_pager(name, records[0].day),
        downloads=[Link("Statement", f"{url}/statement.html"), Link("CSV", f"{url}/statement.csv")],
    )
    return _page(document, urls)


@router.get("/plants/{name}/months/{month}/statement.html")
def month_html(name: str, records: Month) -> Response:
    return _download(render(statement(records)), f"{name}-{records[0].day:%Y-%m}", "html")


@router.get("/plants/{name}/months/{month}/statement.csv")
def month_csv(name: str, records: Month) -> Response:
    return _download(csv_text(statement_rows(records)), f"{name}-{records[0].day:%Y-%m}", "csv")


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
    if error.status_code == 404:
        message = Message("No such page", "Check the address, or start again from the fleet.")
    else:
        message = Message("Log in to Airflow", "This page needs a login. Yours may have expired.")
    return _error_page(request, error.status_code, message)


def _error_page(request: Request, status: int, message: Message) -> Response:
    # It holds its own style, because without a login the style sheet is refused too.
    document = Document(f"Error {status}", blocks=[message], trail=[_urls(request).fleet_link])
    return HTMLResponse(render(document), status, _PRIVATE)
