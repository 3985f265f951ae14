"""The text in binary files that may not record their encoding."""

from __future__ import annotations

import codecs
import contextlib
from dataclasses import dataclass, field
from pathlib import Path

from ignorance_opt.core.errors import InputError


def checked_encoding(encoding: str) -> str:
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None


@dataclass
class Decoder:
    """Reads text in the user's `encoding`; or else as the file has `recorded`, as UTF-8, or as Windows-1252."""

    path: Path
    encoding: str | None
    recorded: str | None = None
    notes: list[str] = field(default_factory=list)
    """A warning about the first text that is in doubt."""

    def decode(self, raw: bytes) -> str:
        if self.encoding:
            return self._as_given(raw, checked_encoding(self.encoding))
        for codec in (self.recorded or "utf-8", "utf-8"):
            with contextlib.suppress(LookupError, UnicodeError):
                return raw.decode(codec)
        text = raw.decode("cp1252", errors="backslashreplace")
        self.notes = self.notes or [
            f"{self.path} has text that is not UTF-8, so it was read as Windows-1252, which gives {text!r:.60}. "
            "If that looks wrong, give its encoding (--encoding)."
        ]
        return text

    def _as_given(self, raw: bytes, codec: str) -> str:
        """A field of fixed width may end in the middle of a character."""
        try:
            return raw.decode(codec)
        except UnicodeDecodeError as error:
            text = raw.decode(codec, errors="backslashreplace")
            complaint = f"{self.path} has text that is not valid {self.encoding}: {text!r:.60}."
            if error.end < len(raw):
                raise InputError(f"{complaint} Give another encoding (--encoding).") from None
            self.notes = self.notes or [f"{complaint} Its last character may have been cut short."]
            return text
