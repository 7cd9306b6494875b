"""Text as people save it: files in any Unicode encoding, and numbers in any usual spelling."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from regret_mpc_ros.model.errors import InputError

MEGABYTE = 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None}
)
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|\.?(inf|infinity|nan))", re.A | re.I)


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """Return a file's content, without reading further than the limit."""
    try:
        with path.open("rb") as file:
            data = file.read(max_megabytes * MEGABYTE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
    if len(data) > max_megabytes * MEGABYTE:
        raise InputError(f"{path} is past the limit of {max_megabytes} MB for this kind of file.")
    return data


def read_text(path: Path, max_megabytes: int) -> str:
    """Return a file's text with line feeds for line ends.

    What is not Unicode is read as Windows-1252. Numbers and keys are the same in every code page,
    so a wrong guess can only change how a name or a comment looks.
    """
    data = read_bytes(path, max_megabytes)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise InputError(f"{path} is not a text file. Save it as plain text (YAML or CSV).")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES).rstrip("\x1a")


def to_number(text: str) -> float | None:
    """Return the number that the text spells, or None. Infinities and NaN count as numbers."""
    text = text.translate(_LOOKALIKES).strip()
    if not _NUMBER.fullmatch(text):
        return None
    return float(text.replace(".", "") if text[-1].isalpha() else text)


def shown(value: object) -> str:
    """Quote a user's value in a message: on one line, and short."""
    text = "nothing" if value is None else " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"
