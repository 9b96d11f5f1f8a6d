"""The fast way through a regular CSV body: Arrow's reader, which gives up on anything else."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stlopt.spec.expr import Array


def read_regular(
    body: str, separator: str, width: int, places: Collection[int], text: Collection[int], mark: str
) -> dict[int, Array] | None:
    """The columns at `places`, if each row has `width` cells and all but `text` are finite.

    An empty cell is NaN, as long as its row has some number.
    """
    import pyarrow as arrow
    from pyarrow import csv

    if not separator.isascii() or mark == separator:
        return None
    kinds = {str(place): arrow.string() if place in text else arrow.float64() for place in places}
    sink = arrow.BufferOutputStream()  # memory of its own, which its threads can free at any time
    sink.write(body.encode(errors="replace"))
    try:
        table = csv.read_csv(
            arrow.BufferReader(sink.getvalue()),
            csv.ReadOptions(column_names=[str(place) for place in range(width)]),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=[""],
                decimal_point=mark,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    if '"' in body and len(table) != body.count("\n") + 1:  # a stray quote may have taken rows
        return None
    columns = {place: _array(table[str(place)], place in text) for place in places}
    absent = {place: ~np.isfinite(columns[place]) for place in places if place not in text}
    only_empty = all(absent[place].sum() == table[str(place)].null_count for place in absent)
    return columns if only_empty and not np.logical_and.reduce([*absent.values()]).any() else None


def _array(column: Any, is_text: bool) -> Array:
    if is_text:
        return np.array(column.to_pylist(), dtype=object)
    if column.null_count:
        column = column.fill_null(np.nan)
    return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])  # loads no pandas
