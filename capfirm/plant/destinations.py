"""The `[[delivery]]` tables: where a plant's schedules are sent, and in what form."""

import re
import string
from datetime import date
from pathlib import Path
from typing import Literal, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import Field, field_validator, model_validator

from capfirm.digests import digest_of
from capfirm.plant.secrets import LIKE_A_TOKEN, SECRET_NAME, VariableName
from capfirm.plant.section import Section

DestinationKind = Literal["folder", "sftp", "http", "mailto"]

BUILT_IN_FORMATS = {"csv": ".csv", "entsoe": ".xml"}
"""The formats that need no template, with the endings of their files."""
LONGEST_SEND_S = 30.0  # so that a send and a fallback nomination fit in one turn of the watchdog
VARIABLE_IN_ADDRESS = re.compile(r"\$\{(\w+)\}")

_KINDS: dict[str, DestinationKind] = {
    "sftp": "sftp",
    "http": "http",
    "https": "http",
    "mailto": "mailto",
}
_KEYS_OF_SOME_KINDS = {
    "password_env": ("sftp", "http"),
    "connection": ("sftp", "http"),
    "token_env": ("http",),
    "key_file": ("sftp",),
    "host_key": ("sftp",),
}
_SCHEME = re.compile(r"([A-Za-z][\w+.-]+):")
_PASSWORD = re.compile(r"^[^/]*//[^/]*:.*@")
_LOGIN_OR_PARAMETER = re.compile(r"^[^/]*@|//.*@|\?[\w-]+=")
_MAILBOX = re.compile(r"[^\s@<>,;]+@[^\s@<>,;]+")
_EIC_CHARACTERS = string.digits + string.ascii_uppercase + "-"
_LONGEST_FILE_NAME_BYTES = 200


class Destination(Section):
    """One `[[delivery]]` table. It names the variables that hold secrets, and holds none."""

    to: str
    format: str = "csv"  # or "entsoe", or the path of a template
    filename: str | None = None
    sender: str | None = None
    receiver: str | None = None
    domain: str | None = None
    password_env: VariableName | None = None
    token_env: VariableName | None = None
    connection: str | None = None  # the id of an Airflow connection
    key_file: Path | None = None
    host_key: str | None = None
    time_limit_s: float = Field(default=20.0, gt=0, le=LONGEST_SEND_S)

    @model_validator(mode="before")
    @classmethod
    def _refuse_secrets(cls, given: object) -> object:
        for key in ("password", "token"):
            if isinstance(given, dict) and key in given:
                raise ValueError(f"put the {key} in a variable, and name that in {key}_env")
        return given

    @field_validator("to")
    @classmethod
    def _check_address(cls, address: str) -> str:
        """Raise without repeating the address, which may hold a secret."""
        address = address.strip()
        if not address or re.search(r"[\0-\x1f]", address):
            raise ValueError("this is not an address; write a path with / or in single quotes")
        if names_a_folder(address):
            return address
        scheme = _SCHEME.match(address)
        if not scheme or scheme[1].lower() not in _KINDS:
            raise ValueError(
                "write a folder's path, or an address that begins with sftp://, https://, "
                "http:// or mailto:"
            )
        if scheme[1].lower() == "mailto":
            _check_mail_address(address)
        else:
            _check_server_address(address)
        return address

    @field_validator("format")
    @classmethod
    def _check_format(cls, name: str) -> str:
        if names_a_template(name):
            return name
        if name.strip().lower() not in BUILT_IN_FORMATS:
            raise ValueError(
                f'{name!r} is not a format; write "csv", "entsoe", or the path of a template, '
                'like "blocks.csv.j2"'
            )
        return name.strip().lower()

    @field_validator("filename")
    @classmethod
    def _check_filename(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            file_name_from(pattern, "plant", date(2000, 1, 1), 1)
        return pattern

    @field_validator("sender", "receiver", "domain")
    @classmethod
    def _check_eic(cls, code: str | None) -> str | None:
        return None if code is None else checked_eic(code)

    @field_validator("connection")
    @classmethod
    def _check_connection(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[\w.-]+", name):
            raise ValueError('add the connection in Airflow, and give only its id, like "grid"')
        return name

    @field_validator("host_key")
    @classmethod
    def _check_host_key(cls, key: str | None) -> str | None:
        if key and "PRIVATE KEY" in key:
            raise ValueError('give the server\'s public key, like "ssh-ed25519 AAAA..."')
        return key

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        codes = {"sender": self.sender, "receiver": self.receiver, "domain": self.domain}
        lacking = [key for key, code in codes.items() if not code]
        if self.format == "entsoe" and lacking:
            raise ValueError(f"the format entsoe needs EIC codes; add {', '.join(lacking)}")
        for key, kinds in _KEYS_OF_SOME_KINDS.items():
            if getattr(self, key) and self.kind not in kinds:
                raise ValueError(f"{key} serves only {' and '.join(kinds)} addresses; remove it")
        if self.kind != "http" and VARIABLE_IN_ADDRESS.search(self.to):
            raise ValueError(
                "a ${VARIABLE} is filled in only in the path or parameters of an http(s) address; "
                "write the rest out"
            )
        has_password = self.password_env or self.connection
        if self.kind == "http" and urlsplit(self.to).username and not has_password:
            raise ValueError(
                "the address has a name before its @. If that is a token, move it into a variable "
                "and name that in token_env; if it is a user, add password_env"
            )
        return self

    @property
    def kind(self) -> DestinationKind:
        return "folder" if names_a_folder(self.to) else _KINDS[urlsplit(self.to).scheme]

    @property
    def template(self) -> Path | None:
        return None if self.format in BUILT_IN_FORMATS else Path(self.format)

    @property
    def filename_pattern(self) -> str:
        """The pattern that was given, or else one that ends as the format's files do."""
        if self.filename is not None:
            return self.filename
        ending = re.search(r"\.\w+$", re.sub(r"\.(j2|jinja2?)$", "", self.format))
        default_ending = BUILT_IN_FORMATS.get(self.format, ".txt")
        return "{plant}_{day:%Y%m%d}_v{revision}" + (ending[0] if ending else default_ending)

    @property
    def key(self) -> str:
        """Equal for tables that send the same file to the same place, however they log in."""
        form = "template" if self.template else self.format
        codes = [self.sender, self.receiver, self.domain]
        return digest_of([self.to.rstrip("/"), self.filename_pattern, form, *codes])[:16]

    def for_each_recipient(self) -> list["Destination"]:
        """Split a `mailto:` list, so that one mailbox's refusal repeats no other's mail."""
        if self.kind != "mailto":
            return [self]
        query = urlsplit(self.to).query
        addresses = [f"mailto:{each}?{query}".rstrip("?") for each in mailboxes(self.to)]
        return [self.model_copy(update={"to": address}) for address in addresses]


def names_a_folder(address: str) -> bool:
    return not _SCHEME.match(address) and not _LOGIN_OR_PARAMETER.search(address)


def names_a_template(format_name: str) -> bool:
    return "." in format_name or "/" in format_name


def mailboxes(address: str) -> list[str]:
    """List the recipients of a `mailto:` address."""
    return [unquote(each).strip() for each in urlsplit(address).path.split(",")]


def mail_subject_pattern(address: str) -> str:
    default = "Schedule of {plant} for {day}, revision {revision}"
    return dict(parse_qsl(urlsplit(address).query)).get("subject", default)


def fill_in(pattern: str, plant_name: str, day: date, revision: int) -> str:
    """Put values in place of {plant}, {day} and {revision}. Raise ValueError for anything else."""
    values = {"plant": plant_name, "day": day, "revision": revision}
    try:
        for _, name, style, _ in string.Formatter().parse(pattern):
            if name is not None and (name not in values or re.search(r"\d{3}|\{", style or "")):
                raise ValueError(name)
        return pattern.format(**values)
    except ValueError:
        raise ValueError(
            f"{pattern!r} cannot be filled in; use {{plant}}, {{day}} and {{revision}}, with a "
            "style if needed, like {day:%Y%m%d} or {revision:03d}"
        ) from None


def file_name_from(pattern: str, plant_name: str, day: date, revision: int) -> str:
    """Fill in a file's name. Raise ValueError if it could lead out of its folder."""
    name = fill_in(pattern, plant_name, day, revision)
    is_too_long = len(name.encode()) > _LONGEST_FILE_NAME_BYTES
    if not name.strip(". ") or re.search(r'[/\\"\0-\x1f]', name) or is_too_long:
        raise ValueError(
            f'{name!r} is not a plain file name; keep it short, leave out /, \\ and ", and put '
            "any folder in `to`"
        )
    return name


def checked_eic(code: str) -> str:
    """Return an Energy Identification Code in capitals, or raise ValueError if it is mistyped."""
    code = code.strip().upper()
    if len(code) != 16 or not set(code) <= set(_EIC_CHARACTERS):
        raise ValueError(f"{code!r} is not an EIC code, which has 16 letters, digits and hyphens")
    weights = range(16, 1, -1)
    total = sum(_EIC_CHARACTERS.index(c) * w for c, w in zip(code[:15], weights, strict=True))
    check_character = _EIC_CHARACTERS[36 - (total - 1) % 37]
    if code[15] != check_character or check_character == "-":
        raise ValueError(
            f"{code!r} fails its check character, so one character is mistyped; copy the EIC "
            "code again"
        )
    return code


def _check_mail_address(address: str) -> None:
    parameters = {name for name, _ in parse_qsl(urlsplit(address).query)}
    is_plain = all(_MAILBOX.fullmatch(each) and ":" not in each for each in mailboxes(address))
    if not is_plain or "//" in urlsplit(address).path or parameters - {"subject"}:
        raise ValueError(
            "write it like mailto:desk@operator.example, with ?subject=... if needed; the mail "
            "server and its password go in CAPFIRM_SMTP_URL"
        )
    fill_in(mail_subject_pattern(address), "plant", date(2000, 1, 1), 1)


def _check_server_address(address: str) -> None:
    if _PASSWORD.match(address):
        raise ValueError(
            "the address holds a password; take it out, put it in an environment variable, and "
            'name that variable, like password_env = "GRID_PASSWORD". An @ in a path is %40'
        )
    try:
        parts = urlsplit(address)
        is_whole = bool(parts.hostname) and parts.port != 0 and " " not in parts.netloc
    except ValueError:
        is_whole = False
    if not is_whole or VARIABLE_IN_ADDRESS.search(parts.netloc):
        raise ValueError("its host or port cannot be read; after the // write user@host:22/folder/")
    for name, value in parse_qsl(parts.query):
        if SECRET_NAME.search(name) and not VARIABLE_IN_ADDRESS.fullmatch(value):
            raise ValueError(
                f"the address holds a secret in its parameter {name!r}; put that in an "
                f"environment variable, and write {name}=${{GRID_TOKEN}} in its place"
            )
    written_out = VARIABLE_IN_ADDRESS.sub("", f"{parts.path}?{parts.query}#{parts.fragment}")
    if parts.scheme != "sftp" and LIKE_A_TOKEN.search(written_out):
        raise ValueError(
            "a long run of letters and digits in the address looks like a token; put it in an "
            "environment variable, and write ${GRID_TOKEN} in its place"
        )
