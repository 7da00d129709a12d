"""File names with the run, and perhaps the lead, in them."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import HOUR

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2}
_TOKENS = re.compile(r"\{[^{}]*\}|.", re.DOTALL)


class Found(NamedTuple):
    """A file, and what its name says."""

    path: Path
    run: pd.Timestamp | None = None
    lead: pd.Timedelta | None = None


class Pattern:
    """A path from a folder, in which ``{run:%Y%m%d%H}``, ``{lead:03d}`` (hours), ``*`` and ``?`` may stand.

    >>> found = Pattern("{run:%Y/%m}/fc{run:%d%H}+{lead:03d}", Path()).read("2024/01/fc1506+012")
    >>> str(found.run), str(found.lead)
    ('2024-01-15 06:00:00', '0 days 12:00:00')
    """

    def __init__(self, text: str, folder: Path) -> None:
        self.text = re.sub("//+", "/", text)
        self.folder = folder
        self._fields: list[str] = []
        parts = [part for token in _TOKENS.findall(self.text) for part in self._translate(token)]
        self._glob, self._regex = ("".join(each) for each in zip(*parts, strict=True))
        codes = set(self._fields) - {"lead"}
        if codes and not (codes & {"Y", "y"} and ("j" in codes or {"m", "d"} <= codes)):
            raise InputError(f"{text!r} does not hold the run's whole date. Give it %Y, %m and %d.")

    def __str__(self) -> str:
        return str(self.folder / self.text)

    def find_files(self) -> list[Found]:
        """The files there are now, by name. As in a shell, ``*`` passes over hidden files."""
        names = sorted(glob.glob(self._glob, root_dir=self.folder))  # noqa: PTH207 (Path.glob takes hidden ones)
        return [found for name in names if (found := self.read(name))]

    def read(self, name: str) -> Found | None:
        """None if the name does not fit."""
        if not (match := re.fullmatch(self._regex, name)):
            return None
        digits = match.groupdict()
        lead = int(digits.pop("lead")) * HOUR if "lead" in digits else None
        if not digits:
            return Found(self.folder / name, None, lead)
        with suppress(ValueError):
            run = datetime.strptime(" ".join(digits.values()), " ".join(f"%{code}" for code in digits))
            return Found(self.folder / name, pd.Timestamp(run).as_unit("ns"), lead)
        return None

    def _translate(self, token: str) -> Iterator[tuple[str, str]]:
        """As a shell pattern and as a regular expression."""
        if token in "*?":
            yield token, "[^/]*" if token == "*" else "[^/]"
        elif lead := re.fullmatch(r"\{lead(?::0(\d)d?|:d)?\}", token):
            yield "[0-9]*", self._field("lead", f"{lead[1] or 1},4")
        elif run := re.fullmatch(rf"\{{run:((?:%[{''.join(_DIGITS)}]|[^%])+)\}}", token):
            for code, sign in re.findall("%(.)|(.)", run[1]):
                if code:
                    yield "[0-9]" * _DIGITS[code], self._field(code, str(_DIGITS[code]))
                else:
                    yield glob.escape(sign), re.escape(sign)
        elif token[0] in "{}":
            raise InputError(
                f"{token!r} in {self.text!r} means nothing. Write the run like {{run:%Y%m%d%H}}, from "
                f"%{' %'.join(_DIGITS)}, the lead in hours like {{lead:03d}}, and all else that varies as *."
            )
        else:
            yield glob.escape(token), re.escape(token)

    def _field(self, name: str, length: str) -> str:
        repeated = name in self._fields
        self._fields.append(name)
        return f"(?P={name})" if repeated else f"(?P<{name}>[0-9]{{{length}}})"
