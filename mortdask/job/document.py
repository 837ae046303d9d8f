"""A TOML file, kept so that a mistake can be traced to its line."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mortdask.data.containers.text import decode
from mortdask.errors import InputError
from mortdask.settings import SettingError

_MAX_BYTES = 10**7
# A name with over 20 dotted parts, as in a.b."c d".e..., at the start of a line or inline table.
_LONG_NAME = r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}"""
# The start of a line such as `[models.lc]` or `forecast.until = 2050`.
_NAMING_LINE = re.compile(r"\s*(?P<bracket>\[)?(?P<name>[^=\]#]+)[=\]]")
# What tomllib says of a backslash in a quoted text.
_BAD_ESCAPE = re.compile(r"scape|hex value|'\\\\'")


@dataclass(frozen=True)
class Document:
    """The `path` and `text` of a TOML file. A job that is given as a dictionary has neither."""

    path: Path | None = None
    text: str = ""

    @classmethod
    def read(cls, path: Path) -> "Document":
        """Read a file in any common encoding, and with any line endings."""
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: over {_MAX_BYTES // 10**6} MB, so it is no job file")
        text, _ = decode(str(path), content)
        return cls(path, text.replace("\r\n", "\n").replace("\r", "\n"))

    def values(self) -> dict[str, Any]:
        """Return the file's tables as dictionaries."""
        # tomllib's time and memory grow with the square of a dotted name's parts.
        long_name = re.search(_LONG_NAME, self.text)
        if long_name:
            line = self.text.count("\n", 0, long_name.end()) + 1
            raise InputError(f"{self.path}, line {line}: a name has over 20 dotted parts")
        try:
            return tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{self.path}: not valid TOML: {error}{self._remedy(error)}") from None

    def _remedy(self, error: Exception) -> str:
        """Return advice for the slips that word processors and Windows paths cause."""
        if _BAD_ESCAPE.search(str(error)):
            return ". Write a Windows path in 'single quotes', or with /"
        if "\xa0" in self.text:
            return ". It holds a no-break space, which must be typed as a plain one"
        if re.search("[“”‘’]", self.text):
            return '. Curly quotes must be typed as straight ones (")'
        return ""

    def _keys_by_line(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Yield the number of each line that names a table or a key, with that name in full."""
        table: tuple[str, ...] = ()
        for number, line in enumerate(self.text.splitlines(), 1):
            match = _NAMING_LINE.match(line)
            if not match:
                continue
            parts = tuple(part.strip(" \t\"'") for part in match["name"].split("."))
            if match["bracket"]:
                table = parts
                yield number, table
            else:
                yield number, table + parts

    def _line_of(self, key: tuple[str, ...]) -> int | None:
        """Return the line that spells out the most of `key`."""
        best_line = None
        best_length = 0
        for number, named in self._keys_by_line():
            if named == key[: len(named)] and len(named) > best_length:
                best_line = number
                best_length = len(named)
        return best_line

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and the line to any `SettingError` that is raised inside."""
        try:
            yield
        except SettingError as error:
            if not self.path:
                raise
            line = self._line_of(error.key)
            place = f"{self.path}, line {line}" if line else str(self.path)
            raise InputError(f"{place}: {error}") from None
