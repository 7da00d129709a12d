"""The most that is read. Each limit is far above real use, so that only a mistake meets it."""

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY

FILE_BYTES = 16 * 10**9
#: Workbooks, XML and HARMONIE files, whose parsers need the whole of them.
WHOLE_FILE_BYTES = 500 * 10**6
#: Tables shrink some ten times when packed.
PACKING_RATIO = 500
LINE_CHARACTERS = 10**6
LABEL_CHARACTERS = 200
COLUMNS = 2_000
#: Cells held at once, at four bytes each.
CELLS = 10**9
AXES = {"station": 100_000, "time": 20_000_000, "run": 1_000_000, "lead": 5_000, "member": 1_000}
#: Stations x leads x members.
CELLS_IN_A_RUN = 200 * 10**6
#: One variable's cube, gaps included.
CELLS_IN_A_CUBE = 10**11

FIRST_YEAR = 1900
LONGEST_LEAD = 62 * DAY
#: How far ahead of this computer's clock a reading or a run may be dated.
FUTURE = 366 * DAY


def check(count: float, limit: int, *, what: str, remedy: str) -> None:
    """Refuse a count that is beyond its limit."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {remedy}")
