"""Reading a user's file as lines of text."""

import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from scripts.cli import Failure

OPENERS: dict[str, Callable[..., TextIO]] = {".gz": gzip.open, ".xz": lzma.open}
HINT = (
    "Name its encoding with ENCODING=, such as ENCODING=cp1252 or ENCODING=utf-16."
    " Save a workbook as CSV first."
)


def read_lines(path: Path, encoding: str | None = None, hint: str = HINT) -> list[str]:
    """All lines, without their ends. The `hint` says what to do if the file does not decode."""
    encoding = encoding or "utf-8"
    try:
        with OPENERS.get(path.suffix, open)(path, "rt", encoding=encoding) as file:
            text: str = file.read()
    except UnicodeError as error:
        raise Failure(f"{path} is not {encoding} text ({error}). {hint}") from error
    except LookupError as error:
        raise Failure(f"ENCODING={encoding} is not known. {hint}") from error
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise Failure(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    if "\0" in text:
        raise Failure(f"{path} is not {encoding} text (it has a NUL character). {hint}")
    return text.replace("\N{BYTE ORDER MARK}", "").split("\n")
