"""NetCDF files with a format version, and tables inside them, with nothing pickled."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessev import __version__
from bayessev.errors import DataError
from bayessev.files import atomic_path

FORMAT_VERSION = 1


def write_tree(
    path: str | os.PathLike[str],
    kind: str,
    record: Mapping[str, Any],
    groups: Mapping[str, xr.Dataset],
) -> None:
    """Write groups, and a `record` of plain values, so that the file is whole or absent."""
    attrs = {
        "bayessev_format": FORMAT_VERSION,
        "bayessev_version": __version__,
        "bayessev_kind": kind,
    }
    described = xr.Dataset({"record": ("record_byte", _packed(record))})
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attrs), "bayessev_record": described, **groups}
    )
    with _without_cluster():
        content = tree.to_netcdf(engine="h5netcdf")  # in memory: HDF5 copes badly with a full disk
    if not Path(path).parent.is_dir():
        raise DataError(f"The folder {str(Path(path).parent)!r} does not exist. Create it first.")
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def _without_cluster() -> AbstractContextManager[Any]:
    """With a Dask client about, xarray would ask it for a lock on our buffer, and fail."""
    dask = sys.modules.get("dask")
    return nullcontext() if dask is None else dask.config.set(scheduler="synchronous")


def read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    """The whole file in memory, after checking that this version can read it."""
    name = str(path)
    if not Path(path).is_file():
        raise DataError(f"There is no file {name!r}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{name!r} is not a saved fit, or is damaged: {error}") from None
    version = tree.attrs.get("bayessev_format")
    if version is None or "bayessev_record" not in tree.children:
        raise DataError(f"{name!r} is NetCDF, but fit.save() did not write it. Open it with ArviZ.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name!r} has format version {version}, from bayessev "
            f"{tree.attrs.get('bayessev_version')}; this one reads up to {FORMAT_VERSION}. Upgrade "
            "bayessev."
        )
    return tree.drop_encoding() if hasattr(tree, "drop_encoding") else tree


def kind_of(tree: xr.DataTree) -> str:
    return str(tree.attrs["bayessev_kind"])


def record_of(tree: xr.DataTree) -> dict[str, Any]:
    record: dict[str, Any] = _unpacked(tree["bayessev_record"]["record"].to_numpy())
    return record


def _packed(value: Any) -> np.ndarray:
    """JSON as bytes, which unlike an attribute has no size limit."""

    def plain(other: Any) -> Any:
        return other.item() if isinstance(other, np.generic) else str(other)

    return np.frombuffer(json.dumps(value, default=plain).encode(), np.uint8)


def _unpacked(array: np.ndarray) -> Any:
    return json.loads(array.astype(np.uint8).tobytes())


def frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Numbers as they are, and anything else as codes with a list of its values."""
    levels = [frame.index.get_level_values(i).to_series() for i in range(frame.index.nlevels)]
    arrays, descriptions = {}, []
    for place, column in enumerate([*levels, *(frame.iloc[:, i] for i in range(frame.shape[1]))]):
        described: dict[str, Any] = {"name": column.name}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            array = column.to_numpy()
        elif isinstance(column.dtype, pd.CategoricalDtype):
            array = column.cat.codes.to_numpy()
            described |= {
                "values": column.cat.categories.tolist(),
                "ordered": bool(column.cat.ordered),
            }
        else:
            codes, values = pd.factorize(column)
            array = codes.astype(np.int32)
            described |= {"values": values.tolist(), "dtype": str(column.dtype)}
        arrays[f"column_{place}"] = ("data_row", array)
        descriptions.append(described)
    layout = _packed({"index_levels": len(levels), "columns": descriptions})
    return xr.Dataset(arrays | {"layout": ("layout_byte", layout)})


def dataset_to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    layout, columns = _unpacked(dataset["layout"].to_numpy()), []
    for place, described in enumerate(layout["columns"]):
        values: Any = dataset[f"column_{place}"].to_numpy()
        if "ordered" in described:
            values = pd.Categorical.from_codes(values, described["values"], described["ordered"])
        elif "values" in described:
            values = _typed(
                pd.Series([*described["values"], None], dtype=object), described["dtype"]
            ).array.take(values)
        columns.append(pd.Series(values, name=described["name"]))
    levels, columns = columns[: layout["index_levels"]], columns[layout["index_levels"] :]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return pd.DataFrame(
        {column.name: column for column in columns}, index=levels[0].index
    ).set_axis(index)


def _typed(values: pd.Series, dtype: str) -> pd.Series:
    try:
        return values.astype(dtype)
    except (TypeError, ValueError):
        return values  # a type that text cannot rebuild stays as its text
