"""The frame of every view and report: a document made of blocks, rendered to HTML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from capfirm import __version__
from capfirm.errors import InputError
from capfirm.reports.charts import Chart
from capfirm.reports.marks import CREDIT_LINKS, Mark, Notice
from capfirm.reports.tables import Link, Table, cell_text, csv_text
from capfirm.reports.wording import euros

STATIC = Path(__file__).with_name("static")


@dataclass(frozen=True)
class Stat:
    """A headline figure, with a label above it and a detail below."""

    label: str
    value: str
    detail: str = ""
    marks: Sequence[Mark] = ()
    url: str = ""


@dataclass(frozen=True)
class Bar:
    """A bar of a waterfall: a level if `start_eur` is None, or else a change of level."""

    label: str
    detail: str
    start_eur: Decimal | None
    end_eur: Decimal


@dataclass(frozen=True)
class Waterfall:
    """A chart that leads from the maximum revenue down to the net revenue, loss by loss."""

    title: str
    bars: Sequence[Bar]
    billed: str  # the label of the level that stands out
    note: str = ""

    def share(self, amount_eur: Decimal) -> float:
        """Return where an amount lies between the lowest and the highest level, in percent."""
        levels = [Decimal(0), *(bar.end_eur for bar in self.bars)]
        lowest, highest = min(levels), max(levels)
        height = highest - lowest or 1
        return float(100 * (amount_eur - lowest) / height)


@dataclass(frozen=True)
class Facts:
    """A titled list of names and their values."""

    title: str
    facts: Mapping[str, str]


@dataclass(frozen=True)
class Heading:
    """The title of the blocks that follow it."""

    title: str
    note: str = ""


@dataclass(frozen=True)
class Message:
    """A block that says why there is nothing to show, and what to do."""

    title: str
    text: str
    command: str = ""


@dataclass(frozen=True)
class Card:
    """One plant of the fleet."""

    title: Link
    note: str
    stats: Sequence[Stat]
    notices: Sequence[Notice]


@dataclass(frozen=True)
class Field:
    """A line of text to fill in or, with `choices` by their values, a list to choose from."""

    name: str
    label: str
    value: str = ""
    choices: Mapping[str, str] | None = None


@dataclass(frozen=True)
class Form:
    """Fields that are posted to `url`, with the token that shows they came from this page."""

    title: str
    note: str
    url: str
    token: str
    fields: Sequence[Field]
    button: str
    error: str = ""


Block = Chart | Table | Waterfall | Facts | Heading | Message | Card | Form


@dataclass(frozen=True)
class Pager:
    """The links to the day or month before and after, and a field that jumps to any."""

    previous: Link | None
    next: Link | None
    input_type: str
    value: str
    url_prefix: str


@dataclass(frozen=True)
class Document:
    """All that a view or a report shows, whether as HTML or in a terminal."""

    title: str
    subtitle: str = ""
    marks: Sequence[Mark] = ()
    stats: Sequence[Stat] = ()
    notices: Sequence[Notice] = ()
    blocks: Sequence[Block] = ()
    credits: Sequence[str] = ()
    # Only a served page has these.
    trail: Sequence[Link] = ()
    pager: Pager | None = None
    downloads: Sequence[Link] = ()
    refresh_s: int | None = None


def render(document: Document, static_url: str | None = None) -> str:
    """Render a document as HTML. Without a `static_url` it embeds the style and scripts."""
    has_charts = any(isinstance(block, Chart) for block in document.blocks)
    scripts = ["page.js", *(["chart.umd.min.js", "charts.js"] if has_charts else [])]
    template = _templates().get_template("document.html")
    return template.render(document=document, static_url=static_url, scripts=scripts)


def write_report(document: Document, tables: Mapping[str, Table], folder: Path, stem: str) -> Path:
    """Write the document as STEM.html and each table as NAME.csv. Returns the HTML's path."""
    files = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    files[f"{stem}.html"] = render(document)
    make_folder(folder)
    for name, text in files.items():
        draft = folder / f".{name}.part"  # so that a full disk leaves the earlier report whole
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            draft.replace(folder / name)
        except OSError as error:
            if draft.exists():
                draft.unlink()
            raise _unwritable(folder / name, error) from error
    return folder / f"{stem}.html"


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, or raise an InputError that says why it cannot."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror}. Choose another folder.")


@cache
def _templates() -> Environment:
    """Load the Jinja templates, which escape all text by default."""
    templates = Environment(
        loader=PackageLoader("capfirm.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals.update(
        version=__version__,
        cell_text=cell_text,
        credit_links=CREDIT_LINKS,
        euros=euros,
        kind=lambda value: type(value).__name__,
        static_text=lambda name: Markup((STATIC / name).read_text(encoding="utf-8")),
    )
    return templates
