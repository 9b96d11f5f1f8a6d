"""The fast way through a regular CSV body: Arrow's reader, which gives up on anything else."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from stlopt.spec.expr import Array


def read_regular(
    body: Iterable[str],
    separator: str,
    width: int,
    places: Collection[int],
    text: Collection[int],
    mark: str,
) -> dict[int, Array] | None:
    """The columns at `places`, if each row has `width` cells and all but `text` are numbers.

    A gap is NaN, as long as its row has some number.
    """
    import pyarrow as arrow
    from pyarrow import csv

    if not separator.isascii() or mark == separator:
        return None
    kinds = {str(place): arrow.string() if place in text else arrow.float64() for place in places}
    try:
        table = csv.read_csv(
            arrow_buffer(piece.encode(errors="replace") for piece in body),
            csv.ReadOptions(column_names=[str(place) for place in range(width)]),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=["", "NA"],
                decimal_point=mark,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    columns = {place: _array(table[str(place)], place in text) for place in places}
    gaps = [np.isnan(columns[place]) for place in places if place not in text]
    return None if gaps and np.logical_and.reduce(gaps).any() else columns


def arrow_buffer(pieces: Iterable[bytes]) -> Any:
    """A copy in Arrow's own memory, which its threads can free at any time."""
    import pyarrow as arrow

    sink = arrow.BufferOutputStream()
    for piece in pieces:
        sink.write(piece)
    return arrow.BufferReader(sink.getvalue())


def _array(column: Any, is_text: bool) -> Array:
    if is_text:
        return np.array(column.to_pylist(), dtype=object)
    if column.null_count:
        column = column.fill_null(np.nan)
    return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])  # loads no pandas
