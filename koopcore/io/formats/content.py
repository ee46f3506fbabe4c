"""From a path, a file object or bytes to UTF-8 text with plain line endings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from koopcore.data.remarks import Remarks, counted, quoted
from koopcore.errors import InputError
from koopcore.io.limits import Limits

_FORMATS = "Use delimited text, JSON, xlsx, xls, ods, Parquet, npy or mat."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 31)])
_PLAIN = dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "") | dict(
    zip("−－．０１２３４５６７８９", "--.0123456789", strict=True)
)
_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "an image",
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 or netCDF",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never opened",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "HTML or XML",
}


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Libraries fail on damaged files in ways that they do not list."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The {kind} is damaged, encrypted or of a kind that cannot be read. "
            "Save it again, or export it as CSV."
        ) from error


def content_of(source: Any, limits: Limits) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        source = _read_path(source, limits)
    elif hasattr(source, "read"):
        source = _read_stream(source, limits)
    if not isinstance(source, bytes | bytearray | memoryview | str):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, bytes, an open file or a "
            "DataFrame; arrays go to koopcore.Dataset."
        )
    limits.check_size(len(source))
    return source if isinstance(source, str) else bytes(source)


def _read_path(source: str | os.PathLike[str], limits: Limits) -> bytes:
    if re.match(r"\w{2,}://", str(source)):
        raise InputError("Web addresses are not fetched. Download the file and give its path.")
    if "\n" in str(source):
        raise InputError("A string is taken as a path. Wrap pasted text in io.StringIO.")
    try:
        path = Path(source).expanduser()
        limits.check_size(path.stat().st_size)
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(limits.size + 1)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(f"Cannot open {str(source)!r:.200}: {reason}. Check the path.") from None


def _read_stream(stream: Any, limits: Limits) -> Any:
    try:
        if hasattr(stream, "getvalue"):  # an upload may have been read before
            return stream.getvalue()
        return stream.read(limits.size + 1)
    except UnicodeError:
        raise InputError("The file is not in its stream's encoding. Open it as binary.") from None
    except (OSError, ValueError):
        raise InputError("The file object cannot be read. Open it for reading.") from None


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return content.startswith(b"\xd0\xcf\x11\xe0")
    return any(name.startswith("xl/") or name == "content.xml" for name in members(content))


def members(content: bytes) -> dict[str, int]:
    """The expanded size of each file in a zip archive; none if `content` is no archive."""
    if not content.startswith(b"PK\x03\x04"):
        return {}
    with refusing_damage("workbook or archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {item.filename: item.file_size for item in archive.infolist()}


def unpacked(content: bytes, limits: Limits, remarks: Remarks) -> bytes:
    """What a compressed file holds, or the largest file in a zip archive."""
    sizes = members(content)
    stream: Any = io.BytesIO(content)
    with refusing_damage("compressed file"):
        if content.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=stream)
        elif re.match(rb"BZh\d1AY", content):
            stream = bz2.BZ2File(stream)
        elif content.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(stream)  # noqa: SIM115
        elif sizes and not is_workbook(content) and not all(n.endswith(".npy") for n in sizes):
            largest = max(sizes, key=sizes.__getitem__)
            remarks.note(f"Read {quoted(largest)}, the largest file in the archive.")
            stream = zipfile.ZipFile(stream).open(largest)  # noqa: SIM115
        else:
            return content
        with stream:
            content = stream.read(limits.size + 1)
    limits.check_size(len(content), "Expanded, the file is")
    return content


def as_utf8(content: bytes | str, encoding: str | None, remarks: Remarks) -> bytes:
    """Text whose every line ends in a line feed."""
    if isinstance(content, str):
        text = content.encode(errors="replace")
    else:
        _refuse_foreign(content)
        text = _decoded(content, encoding, remarks)
    text = plain_characters(text.rstrip(b"\0\x1a"))
    _refuse_foreign(text)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text or text.isspace():
        raise InputError("The file is empty. Choose a file that holds a column of numbers.")
    head = text[:8192]
    if len(head.translate(None, _CONTROLS)) < 0.98 * len(head):
        raise InputError(f"The file is binary, in an unknown format. {_FORMATS}")
    return text if text.endswith(b"\n") else text + b"\n"


def plain_characters(text: bytes) -> bytes:
    """Without invisible marks, and with ASCII for the minus sign and full-width digits."""
    if not text.isascii():
        for odd, plain in _PLAIN.items():
            if odd.encode()[:2] in text:
                text = text.replace(odd.encode(), plain.encode())
    return text


def _refuse_foreign(content: bytes) -> None:
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, content[:200]):
            raise InputError(f"The file is {kind}, not a table. {_FORMATS}")


def _decoded(content: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    if encoding:
        try:
            return content.decode(encoding).encode()
        except (LookupError, ValueError, TypeError):
            raise InputError(
                f"The file cannot be decoded as {quoted(encoding)}. Choose another encoding, "
                "such as utf-8 or cp1252, or leave it to be detected."
            ) from None
    if wide := _wide_encoding(content):
        return content.decode(wide, errors="replace").encode()
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        mended = content.decode(errors="replace")
        strays = mended.count("\ufffd")
        if len(mended) - len(mended.encode("ascii", "ignore")) > 4 * strays:
            remarks.note(f"The text is UTF-8, apart from {counted(strays, 'damaged character')}.")
            return mended.encode()
        remarks.note(
            "The text is not UTF-8 and was read as Windows-1252. If names look wrong, "
            "give the encoding."
        )
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace").encode()
    return content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4000:2], content[1:4000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None
