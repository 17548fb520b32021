"""Unpacks zip and gzip archives in memory, up to a limit."""

import gzip
import io
import shutil
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO

from capfirm.errors import InputError
from capfirm.inputs import files

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_CHUNK_BYTES = 1 << 22
_MOST_FILES = 10_000


def is_archive(content: bytes) -> bool:
    """Tell whether this is a gzip file, or a whole zip file other than a workbook."""
    if not content.startswith(ZIP):
        return content.startswith(GZIP)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except _DAMAGE:
        return False  # the reader of workbooks reports it


def unpack(content: bytes) -> dict[str, bytes]:
    """Return an archive's files by name. The one file of a gzip archive is named ""."""
    try:
        unpacked = _unzip(content) if content.startswith(ZIP) else {"": _gunzip(content)}
    except _DAMAGE as error:
        raise InputError(
            f"this archive cannot be unpacked ({error}). Copy it again, or pack it again "
            "without a password."
        ) from error
    if not unpacked:
        raise InputError("the archive holds no file. Export it again.")
    return unpacked


def sole_file(content: bytes) -> bytes:
    """Return the file of an archive that holds just one. Other content passes unchanged."""
    unpacked = list(unpack(content).values()) if is_archive(content) else []
    return unpacked[0] if len(unpacked) == 1 else content


def is_cut_short(content: bytes) -> bool:
    """Tell whether a zip or gzip file lacks its end, as while it is being written."""
    if not content.startswith(GZIP):
        return not zipfile.is_zipfile(io.BytesIO(content))  # its directory is written last
    try:
        _check_gzip_size(content)
    except (InputError, *_DAMAGE) as error:
        return isinstance(error, EOFError)  # reading it reports any other fault
    return False


def _gunzip(content: bytes) -> bytes:
    _check_gzip_size(content)
    with gzip.open(io.BytesIO(content)) as stream:
        return _read(stream)  # type: ignore[arg-type]


def _check_gzip_size(content: bytes) -> None:
    """Count the unpacked bytes without keeping them, as the size that gzip states wraps round."""
    size = 0
    with gzip.open(io.BytesIO(content)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            _check_size(size)


def _unzip(content: bytes) -> dict[str, bytes]:
    """Unpack a zip file, without its folders and hidden files."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.infolist() if _is_wanted(each)]
        files.check_limit(len(members), _MOST_FILES, "files in one archive")
        _check_size(sum(member.file_size for member in members))
        unpacked = {}
        for member in members:
            # Only with these two methods does reading stop at the size that the archive states.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the archive is not packed with Deflate. Unpack it first.")
            if member.filename in unpacked:
                raise InputError(f"the archive holds {member.filename!r} twice. Unpack it first.")
            with archive.open(member) as stream:
                unpacked[member.filename] = _read(stream)
    return unpacked


def _is_wanted(member: zipfile.ZipInfo) -> bool:
    return not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")


def _check_size(unpacked_bytes: int) -> None:
    if unpacked_bytes > files.MAX_FILE_BYTES:
        raise InputError(
            f"unpacked, the archive is over the limit of {files.MAX_FILE_BYTES:,} bytes. Split it."
        )


def _read(stream: IO[bytes]) -> bytes:
    """Read a stream chunk by chunk, so that no single step can unpack without bound."""
    whole = io.BytesIO()
    shutil.copyfileobj(stream, whole, _CHUNK_BYTES)
    return whole.getvalue()
