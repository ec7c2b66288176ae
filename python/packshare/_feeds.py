"""What users hold, as the plain values that the native module reads.

Nothing here knows the model. Matching names and shapes is the library's job.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray


# These hold private data, so they have no repr that a debugger or a log could pick up.
@dataclass(repr=False)
class _Numbers:
    doubles: bytes
    shape: tuple[int, ...]


@dataclass(repr=False)
class _Bytes:
    octets: bytes
    shape: tuple[int, ...]


@dataclass(repr=False)
class _Texts:
    texts: list[str]
    shape: tuple[int, ...]


@dataclass(repr=False)
class _Table:
    columns: list[tuple[str, Given]]


@dataclass
class _File:
    path: str


@dataclass
class _Unreadable:
    """It is an error only if the model needs it, which a table's spare column does not."""

    problem: str


Given: TypeAlias = _Numbers | _Bytes | _Texts | _Table | _File | _Unreadable


def convert(feeds: Any) -> list[tuple[str | None, Given]]:
    """Each part of `feeds`, with the name of its input unless it is for all of them."""
    if isinstance(feeds, Mapping):
        return [(str(name), _given(value)) for name, value in feeds.items()]
    # Under an input's name, a str is a text. Alone, it is a path.
    return [(None, _File(feeds) if isinstance(feeds, str) else _given(feeds))]


def _given(value: Any) -> Given:
    if isinstance(value, os.PathLike):
        return _File(os.fsdecode(value))
    if hasattr(value, "column_names"):  # Arrow
        return _Table([(name, _array(c)) for name, c in zip(value.column_names, value.columns)])
    if hasattr(value, "get_columns"):  # Polars
        return _Table([(column.name, _array(column)) for column in value.get_columns()])
    if hasattr(value, "columns") and hasattr(value, "items"):  # pandas
        return _Table([(str(name), _array(column)) for name, column in value.items()])
    return _array(value)


def _array(value: Any) -> Given:
    try:
        array = _as_numpy(value)
    except (TypeError, ValueError, RuntimeError) as cause:
        return _Unreadable(f"it cannot be made into an array: {cause}")
    if array.dtype == np.uint8:
        return _Bytes(array.tobytes(), array.shape)
    if array.dtype.kind in "biuf":
        return _Numbers(array.astype(np.float64, copy=False).tobytes(), array.shape)
    if array.dtype.kind in "OSTU":
        return _objects(array.ravel().tolist(), array.shape)
    return _Unreadable(f"it holds {array.dtype}; give real numbers or text")


def _as_numpy(value: Any) -> NDArray[Any]:
    value = _plain(value)
    array = np.asarray(value)
    if array.dtype.kind in "SU" and isinstance(value, (list, tuple)):
        # NumPy would turn a NaN or a number among texts into a text.
        return np.asarray(value, dtype=object)
    if array.dtype == object and array.size and isinstance(array.flat[0], (np.ndarray, list)):
        # A column with an array in each row, as Parquet and Ray have.
        return np.asarray(_plain(array.tolist()))
    return array


def _plain(value: Any) -> Any:
    """`value` in a form that NumPy converts faithfully, with None for what is missing."""
    if isinstance(value, (list, tuple)):
        is_flat = set(map(type, value)) <= {float, int, bool, str}
        return value if is_flat else [_plain(item) for item in value]
    if hasattr(value, "detach"):  # torch, which has types and devices that NumPy lacks
        value = value.detach().cpu()
        return (value.double() if value.is_floating_point() else value).numpy()
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        return value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist()
    if hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):  # pandas, backed by Arrow
        value = getattr(value, "array", value).__arrow_array__()
    # Arrow's own conversion gives some category for a null in a dictionary.
    if hasattr(value, "to_pylist") and hasattr(value, "type"):
        return value.to_pylist() if value.null_count or "dictionary" in str(value.type) else value
    return value


def _objects(items: list[Any], shape: tuple[int, ...]) -> Given:
    """Python objects: all texts, or all numbers, of which some may be missing."""
    if any(isinstance(item, (str, bytes)) for item in items):
        if not all(isinstance(item, (str, bytes)) for item in items):
            return _Unreadable("it mixes text with numbers or missing values; make them all text")
        try:
            utf8 = [item.encode() if isinstance(item, str) else item for item in items]
            return _Texts([item.decode() for item in utf8], shape)
        except UnicodeError:
            return _Unreadable("its text is not valid UTF-8")
    values = np.empty(len(items))
    for index, item in enumerate(items):
        if item is None or type(item).__name__ == "NAType":
            values[index] = np.nan
            continue
        try:
            if isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real):
                raise TypeError
            values[index] = float(item)
        except (TypeError, ValueError, OverflowError):
            return _Unreadable(f"it holds a {type(item).__name__} that is no real number or text")
    return _Numbers(values.tobytes(), shape)
