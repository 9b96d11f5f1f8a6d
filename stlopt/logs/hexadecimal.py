"""Columns of hexadecimal numbers without 0x, as a CAN logger writes its bytes."""

import re
from collections.abc import Collection, Sequence

from stlopt.logs.cells import HEXADECIMAL, is_gap, is_plain
from stlopt.logs.table import LogTable

PADDED = re.compile(r"0\d")
PADDED_IDENTIFIER = re.compile(r"0\d{7}")  # a shorter one may as well be a month or an hour


def doubt(table: LogTable, used: Collection[str], others: Collection[str]) -> list[str]:
    """A note, if `used` columns may be hexadecimal, as they or the `others` show."""
    doubted = [name for name in sorted(used) if _reads_both_ways(table.head(name))]
    if not doubted:
        return []
    padded = [name for name in doubted if any(map(PADDED.match, table.head(name)))]
    showing = padded or [name for name in others if _is_hexadecimal(_sampled(table, name))]
    if not showing:
        return []
    names = ",".join(doubted)
    return [
        f"The cells of {showing[0]!r} look hexadecimal, but {names} is read as decimal. To read "
        f"it as hexadecimal, give --hex {names}; --hex none ends this note (hex= in Python)."
    ]


def _sampled(table: LogTable, name: str) -> list[str]:
    spread = table.spread(name) if table.layout.separator else []
    return [cell for cell in (*table.head(name), *spread) if not is_gap(cell)]


def _reads_both_ways(cells: Sequence[str]) -> bool:
    """Whether they are all bytes or words. A lone digit is the same in either base."""
    widths = {len(cell) for cell in cells}
    aligned = widths == {1, 2} or (len(widths) == 1 and widths != {1})
    return aligned and all(is_plain(cell) and HEXADECIMAL.fullmatch(cell) for cell in cells)


def _is_hexadecimal(cells: Sequence[str]) -> bool:
    if not all(map(HEXADECIMAL.fullmatch, cells)):
        return False
    lettered = any(len(cell) > 1 and not is_plain(cell) for cell in cells)
    return lettered or any(map(PADDED_IDENTIFIER.fullmatch, cells))
