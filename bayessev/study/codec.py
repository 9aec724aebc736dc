"""Results as JSON and back. Nothing is pickled, so reading a cache runs no code."""

import base64
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayessev.report import document

_BLOCKS = {
    name: kind
    for name, kind in vars(document).items()
    if isinstance(kind, type) and dataclasses.is_dataclass(kind)
}


def encode(value: Any) -> Any:
    """Plain values stay as they are; any other becomes an object whose one key names its kind."""
    if isinstance(value, np.generic):
        return value.item()
    if value is pd.NA:
        return None
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, dict):
        return {"dict": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, pd.Index):
        return {"index": encode([value.tolist(), list(value.names)])}
    if isinstance(value, pd.Series):
        parts = [value.tolist(), value.index, _dtype_parts(value.dtype), value.name, value.attrs]
        return {"series": encode(parts)}
    if isinstance(value, pd.DataFrame):
        columns = [(column.tolist(), _dtype_parts(column.dtype)) for _, column in value.items()]
        return {"frame": encode([columns, value.index, value.columns, value.attrs])}
    if _BLOCKS.get(type(value).__name__) is type(value):
        return {type(value).__name__: encode(vars(value))}
    raise TypeError(f"A {type(value).__name__} cannot be cached.")


def decode(stored: Any) -> Any:
    """The value that `encode` was given."""
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    [(kind, content)] = stored.items()
    content = decode(content)
    match kind:
        case "tuple":
            return tuple(content)
        case "dict":
            return dict(content)
        case "bytes":
            return base64.b64decode(content)
        case "index":
            values, names = content
            if len(names) > 1:
                return pd.MultiIndex.from_tuples(values, names=names)
            return pd.Index(values, name=names[0], tupleize_cols=False)
        case "series":
            values, index, dtype, name, attrs = content
            series = pd.Series(values, index, _dtype(dtype), name)
            series.attrs = attrs
            return series
        case "frame":
            columns, index, names, attrs = content
            typed = (pd.Series(values, dtype=_dtype(dtype)) for values, dtype in columns)
            frame = pd.DataFrame(dict(enumerate(typed)), index=range(len(index)))
            frame.index, frame.columns, frame.attrs = index, names, attrs
            return frame
    return _BLOCKS[kind](**content)


def _dtype_parts(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        return [dtype.categories.tolist(), dtype.ordered]
    return str(dtype)


def _dtype(parts: Any) -> Any:
    return parts if isinstance(parts, str) else pd.CategoricalDtype(*parts)
