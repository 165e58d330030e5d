"""Reading a user's file as lines of text, however it was saved."""

import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path

from scripts.cli import Failure, say

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Not str.splitlines, which also breaks at form feeds and separators that a value may hold.
LINE_BREAK = re.compile(r"\r*\n|\r")
DOS_END_OF_FILE = "\x1a"
# The first bytes of .xlsx and .ods files, and of .xls files.
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
HINT = "name its encoding with ENCODING=, such as ENCODING=cp1251"


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    """All lines, as written. The file may be compressed with xz or gzip."""
    content = _read(path)
    if content.startswith(WORKBOOK_MARKS):
        raise Failure(f"{path} is a workbook or a zip archive; save its sheet as CSV, or unpack it")
    text = _decode(path, content, encoding or _detect(path, content))
    lines = LINE_BREAK.split(text.removesuffix(DOS_END_OF_FILE))
    for number, line in enumerate(lines, 1):
        if "\0" in line:
            raise Failure(f"{path}, line {number}: a NUL character. If the file is text, {HINT}")
    # Files joined with cat keep a byte-order mark at the start of each.
    return [line.lstrip("\ufeff") for line in lines]


def _read(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise Failure(f"cannot read {path}: {error.strerror}") from error
    try:
        if content.startswith(b"\xfd7zXZ\0"):
            return lzma.decompress(content)
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
    except (lzma.LZMAError, zlib.error, gzip.BadGzipFile, EOFError) as error:
        raise Failure(f"cannot decompress {path}: {error}") from error
    return content


def _detect(path: Path, content: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    guess = _unmarked_utf16(content) or _single_byte(content)
    if guess is None:
        return "utf-8"
    say(f"{path} is not UTF-8 and has no byte-order mark; reading it as {guess}. If not, {HINT}")
    return guess


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, a zero byte stands on the same side of every line break."""
    if len(content) % 2 or b"\0" not in content:
        return None
    breaks = {
        encoding: content.decode(encoding, errors="replace").count("\n")
        for encoding in ("utf-16-le", "utf-16-be")
    }
    best = max(breaks, key=lambda encoding: breaks[encoding])
    # Other characters hold the byte 0x0A too, but much less often than lines end.
    return best if 2 * breaks[best] > content.count(b"\n") else None


def _single_byte(content: bytes) -> str | None:
    """A Western code page, unless the content is UTF-8, or UTF-8 with some damage."""
    text = content.decode("utf-8", errors="surrogateescape")
    invalid = len(re.findall("[\udc80-\udcff]", text))
    multibyte = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    if invalid <= multibyte or b"\0" in content:
        return None
    # Windows-1252 has punctuation where Latin-1 has control codes, and five gaps.
    return "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", content) else "windows-1252"


def _decode(path: Path, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        known = "utf-8, utf-16, latin-1, cp1251, shift_jis"
        raise Failure(f"unknown encoding {encoding!r}; some known ones are {known}") from error
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, errors="replace")
        place = f"{path}, line {len(LINE_BREAK.split(before))}"
        byte = f"0x{content[error.start]:02X}"
        raise Failure(f"{place}: byte {byte} is not {encoding}. Mend it, or {HINT}") from error
