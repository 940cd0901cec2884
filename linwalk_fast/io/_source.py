"""A file's bytes as UTF-8 text with plain line ends, whatever it was saved as."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from linwalk_fast._files import StrPath

LARGEST_FILE = 8 * 2**30
_MOST_EXPANSION, _ALWAYS_UNPACKED = 200, 2**27
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Text:
    data: bytes
    guessed_encoding: bool = False


@contextmanager
def naming_the_file(path: StrPath) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


def unpacked_limit(packed: int) -> int:
    return min(max(packed * _MOST_EXPANSION, _ALWAYS_UNPACKED), LARGEST_FILE)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    if path.is_dir():
        raise ValueError("This is a folder; name the files in it.")
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"Files end at {LARGEST_FILE >> 30} GiB; split this one.")
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit, unpacked = unpacked_limit(len(data)), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            while unpacked.write(packed.read(2**24)):
                if unpacked.tell() > limit:
                    raise ValueError(
                        f"It unpacks to over {limit:,} bytes, the limit for its size. Unpack it "
                        "first."
                    )
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"The gzip file is cut short or damaged ({error}).") from None
    return unpacked.getvalue()


def decode(data: bytes, encoding: str | None) -> Text:
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head, guessed = data[:2000], False
    if known is None and head.count(0) > len(head) // 3:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if known is not None or not data.isascii():
        try:
            text = data.decode(known or "utf-8")
        except LookupError:
            raise ValueError(f"There is no encoding {known!r}.") from None
        except UnicodeError as error:
            if known:
                raise ValueError(f"It is not valid {known} ({error}). Is it cut short?") from None
            declared = re.match(
                rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", head, re.IGNORECASE
            )
            if declared:
                return decode(data, declared[1].decode())
            text, guessed = data.decode("cp1252", "replace"), True
        data = text.lstrip("\ufeff").encode(errors="replace")
    if b"\0" in (data := data.rstrip(b"\0\x1a")):
        raise ValueError("It is not a text file, or is damaged. Export it as CSV, XML or xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise ValueError("The file is empty.")
    return Text(data, guessed)
