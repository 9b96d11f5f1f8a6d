"""Logs that are not plain tables of text. A library reads each, within a limit on its size."""

import csv
import datetime
import importlib
import io
import json
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from stlopt.errors import FileError, OptionError, SignalError, StloptError
from stlopt.logs.cells import UNCALCULATED
from stlopt.logs.layout import COMMENT, RULE, lines_of
from stlopt.logs.regular import arrow_buffer
from stlopt.logs.table import Arrays, LogTable

COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
ZIP, PARQUET, NPY, MAT = b"PK\x03\x04", b"PAR1", b"\x93NUMPY", b"MATLAB "
BINARY = (*COMPRESSIONS, ZIP, PARQUET, NPY)
SOLUTION = re.compile(r'"problem"\s*:\s*\{')
CHUNK = 2**22  # bytes that are unpacked at once
MAT_HEADER, MAT_COMPRESSED = 128, 15  # its length, and the type of a variable that is compressed
# Version 4 has no mark. It opens with a variable's type, rows, columns, whether it is complex and
# the length of its name, in four bytes each and in either byte order. Then comes the name.
MAT_4 = re.compile(
    rb"(?s)([\0-\x34]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]\w*\0"
)
FORMULA = re.compile(rb"<(\w+:)?f[ >]")  # in a sheet's XML
STALE = re.compile(rb"fullCalcOnLoad=.(1|true)")  # in a workbook whose writer did not calculate


def decompressed(data: bytes, limit: int) -> bytes:
    kind = next((kind for mark, kind in COMPRESSIONS.items() if data.startswith(mark)), None)
    if kind is None:
        return data
    import pyarrow as arrow

    with _reading(kind):
        stream, whole = arrow.CompressedInputStream(arrow_buffer([data]), kind), io.BytesIO()
        while whole.write(stream.read(CHUNK)):
            _check_size(whole.tell(), limit)
    return whole.getvalue()


def arrays(data: bytes, columns: Sequence[str] | None, limit: int) -> LogTable | None:
    """The table in a Parquet, .npy, .npz or .mat file, or None for any other."""
    if data.startswith(PARQUET) and b"\0" in data[:200]:
        return named(_parquet(data, limit), columns, numbered=True)
    if data.startswith(NPY):
        with _reading(".npy"):
            return named(_npy(data), columns)
    is_mat_5 = data.startswith(MAT) and data[MAT_HEADER - 2 : MAT_HEADER] in (b"IM", b"MI")
    if is_mat_5 or MAT_4.match(data):
        return named(_mat(data, limit), columns)
    if not data.startswith(ZIP):
        return None
    with _reading(".npz or .xlsx"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), limit)
        if "xl/workbook.xml" in (members := archive.namelist()):
            return None
        if not all(name.endswith(".npy") for name in members):
            raise FileError(
                "this is an archive, and no .npz or .xlsx file; unpack it, or save it as CSV"
            )
        return named({n.removesuffix(".npy"): _member(archive.read(n)) for n in members}, columns)


def named(data: Any, columns: Sequence[str] | None, numbered: bool = False) -> LogTable:
    """Data in memory. `columns` name those of a matrix, which may be a mapping's only one."""
    bare = isinstance(data, np.ndarray) and not data.dtype.names
    if not columns:
        if bare:
            raise SignalError(
                f"the array of shape {data.shape} has no names; give them with --columns, as in "
                "--columns t,x,y"
            )
        return Arrays(data, range(1, 2**62) if numbered else None)
    if isinstance(data, Mapping):
        matrices = [each for each in data.values() if getattr(each, "ndim", 0) == 2]
        data = matrices[0] if len(matrices) == 1 else None
    try:
        matrix = np.asarray(data)
    except ValueError:
        raise SignalError("the rows differ in length") from None
    matrix = matrix[:, None] if matrix.ndim == 1 and not matrix.dtype.names else matrix
    if matrix.ndim != 2:
        raise OptionError(
            "--columns names the columns of one matrix, or of a file without a header"
        )
    if len(columns) not in matrix.shape:
        raise SignalError(f"--columns gives {len(columns)} names, but the shape is {matrix.shape}")
    by_column = matrix.T if matrix.shape[1] == len(columns) else matrix  # Simulink saves rows
    return Arrays(dict(zip(columns, by_column, strict=True)))


def sheets(data: bytes, limit: int) -> dict[str, str]:
    """Each visible sheet of a workbook as TSV, in which titles, units and totals are then found."""
    openpyxl, found, size = _extra("openpyxl", ".xlsx"), {}, 0
    with _reading(".xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            stale = bool(STALE.search(archive.read("xl/workbook.xml")))
            parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            has_formulas = any(FORMULA.search(archive.read(name)) for name in parts)
        formulas = None
        if has_formulas:  # openpyxl gives either the results or the formulas
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
            sheet.reset_dimensions()  # which some writers get wrong
            rows = sheet.iter_rows(values_only=True)
            if formulas:
                rows = _calculated(sheet, formulas[sheet.title], stale)
            writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
            width = 0
            for row in rows:
                width = max(width, len(row))
                size += writer.writerow([*map(_cell, row), *[""] * (width - len(row))])
                _check_size(size, limit)
            found[sheet.title] = text.getvalue()
    return found


def _calculated(results: Any, formulas: Any, stale: bool) -> Iterator[list[Any]]:
    """A sheet's rows, with a mark for each formula that has no result, or a 0 in place of one."""

    def value(result: Any, source: Any) -> Any:
        absent = result.value is None and result.data_type != "str"  # which is the empty text
        placeholder = stale and result.value == 0
        return UNCALCULATED if source.data_type == "f" and (absent or placeholder) else result.value

    formulas.reset_dimensions()
    for row, sources in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        yield list(map(value, row, sources))


def is_json_lines(text: str) -> bool:
    """Whether the first line is a whole object, and not that of a saved solution."""
    first = next(filter(_is_row, lines_of(text)), "").strip()
    return first.startswith("{") and first.endswith("}") and not SOLUTION.search(first)


def json_lines(text: str, first: int = 0, names: Sequence[str] = ()) -> LogTable:
    """The objects after line `first`. The table has the columns `names` even if no object does."""
    import pyarrow as arrow
    from pyarrow import json as arrow_json

    count, faults = text.rstrip().count("\n") + 1, {}
    lines: Sequence[int] = range(first + 1, first + count + 1)
    try:
        table = arrow_json.read_json(arrow_buffer([text.encode(errors="replace")]))
        columns = _columns(table) if len(table) == count else None
    except arrow.ArrowException:
        columns = None
    if columns is None:  # Arrow takes no field that changes its type, and names no line
        numbered = {n: line for n, line in enumerate(text.split("\n"), first + 1) if _is_row(line)}
        lines, objects = list(numbered), []
        for index, (number, line) in enumerate(numbered.items()):
            try:
                objects.append(dict(_flat(json.loads(line))))
            except (ValueError, AttributeError, RecursionError):
                objects.append({})
                faults[index] = f"row {number} is not a JSON object"
        keys = dict.fromkeys(key for each in objects for key in each)
        columns = {key: np.fromiter((each.get(key) for each in objects), object) for key in keys}
    found = Arrays({name: np.full(len(lines), np.nan) for name in names} | columns, lines)
    found.faults = faults
    return found


def _is_row(line: str) -> bool:
    return not COMMENT.match(line) and not RULE.fullmatch(line)


def _parquet(data: bytes, limit: int) -> dict[str, Any]:
    import pyarrow as arrow
    from pyarrow import parquet

    with _reading("Parquet"):
        file, batches, size = parquet.ParquetFile(arrow_buffer([data])), [], 0
        _check_size(8 * file.metadata.num_rows * file.metadata.num_columns, limit)
        for batch in file.iter_batches():
            batches.append(batch)
            _check_size(size := size + batch.nbytes, limit)
        table = arrow.Table.from_batches(batches, file.schema_arrow)
        columns, levels = _columns(table), {}
        # pandas puts its index last, and of an even one keeps only the range.
        for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
            if isinstance(level, dict) and level["name"]:
                levels[level["name"]] = level["start"] + level["step"] * np.arange(len(table))
            elif isinstance(level, str) and (values := columns.pop(level)) is not None:
                is_time = level.startswith("__index_level_") and values.dtype.kind in "mMf"
                levels[("date" if "time" in columns else "time") if is_time else level] = values
        return levels | columns


def _columns(table: Any) -> dict[str, Any]:
    """An Arrow table's columns, with names such as pose.x for those that are nested."""
    while (flat := table.flatten()).column_names != table.column_names:
        table = flat
    if len(set(names := table.column_names)) < len(names):
        raise SignalError(f"two columns are named {max(names, key=names.count)!r}; rename one")
    plain = (
        c.cast(c.type.value_type) if hasattr(c.type, "index_type") else c for c in table.columns
    )
    return {name: _array(column) for name, column in zip(names, plain, strict=True)}


def _array(column: Any) -> Any:
    """A column that NumPy cannot hold is an error only if it is used."""
    import pyarrow as arrow

    if arrow.types.is_time(column.type):  # Python's times of day have no nanoseconds
        column = column.cast(arrow.string())
    try:
        return column.to_numpy()
    except (arrow.ArrowException, ValueError, OverflowError):
        return f"unreadable {column.type}"


def _mat(data: bytes, limit: int) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise FileError("a .mat file of version 7.3 cannot be read; save it with -v7")
    loadmat = _extra("scipy.io", ".mat").loadmat
    with _reading(".mat"):
        at, size, tag = MAT_HEADER, 0, "<II" if data[MAT_HEADER - 2 :].startswith(b"IM") else ">II"
        while data.startswith(MAT) and at + 8 <= len(data):  # version 4 has no compression
            kind, length = struct.unpack_from(tag, data, at)
            rest, inflater, at = (
                data[at + 8 : at + 8 + length],
                zlib.decompressobj(),
                at + 8 + length,
            )
            while kind == MAT_COMPRESSED and rest and not inflater.eof:
                _check_size(size := size + len(inflater.decompress(rest, CHUNK)), limit)
                rest = inflater.unconsumed_tail
        found = loadmat(io.BytesIO(data), simplify_cells=True)
    found = {name: value for name, value in found.items() if not name.startswith("__")}
    only, *others = found.values() or [None]
    return dict(_flat(only if isinstance(only, dict) and not others else found))


def _flat(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _npy(data: bytes) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)


def _member(data: bytes) -> Any:
    """An array that would need unpickling is never loaded. It is an error only if it is used."""
    try:
        return _npy(data)
    except (ValueError, MemoryError):
        return "damaged, or Python objects"


def _cell(value: Any) -> str:
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"  # which no one can take for 1.234 with a thousands mark
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    return "" if value is None else " ".join(str(value).splitlines())


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise FileError(f"unpacked, it is larger than the limit of {limit >> 20:,} MiB")


def _extra(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FileError(
            f"reading {kind} needs {module.partition('.')[0]}: pip install 'stlopt[formats]'"
        ) from None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """On a damaged file, these libraries raise whatever their parsers run into."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except StloptError:
        raise
    except Exception as error:
        raise FileError(f"not a readable {kind} file: {error!s:.200}") from None
