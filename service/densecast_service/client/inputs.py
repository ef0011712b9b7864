"""A caller's frames, weights and dates, as the routes take them."""

import datetime as dt
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import numpy as np
import orjson
import pandas as pd

from densecast.errors import InputError
from densecast.spec import Spec

TableSource: TypeAlias = "pd.DataFrame | pd.Series[Any] | str | os.PathLike[str] | bytes"
Numbers: TypeAlias = "Sequence[float] | np.ndarray[Any, Any]"
Weights: TypeAlias = "pd.Series[Any] | Mapping[str, float] | Numbers"
ByAsset: TypeAlias = "pd.Series[Any] | Mapping[str, float]"
Names: TypeAlias = "Sequence[str] | pd.Index[str]"
SpecChoice: TypeAlias = "str | Mapping[str, Any] | Spec"
Row: TypeAlias = "str | int | dt.date | np.datetime64"


def path(collection: str, name: str, *rest: str) -> str:
    # Escaping is not enough: the server decodes a slash before it picks the route.
    if "/" in name or not name.strip("."):
        raise InputError("invalid-request", f"{name!r} is not a name. Use letters, digits, '.', '_' or '-'.")
    return "/".join(("/v1", collection, quote(name, safe=""), *rest))


def query(**options: Any) -> dict[str, str]:
    """Lists and objects go as JSON, so that a name may hold a comma."""
    given = {name: _plain(value) for name, value in options.items() if value is not None}
    return {name: value if isinstance(value, str) else _dumps(name, value) for name, value in given.items()}


def body(**fields: Any) -> bytes:
    members = [
        f'"{name}":{_dumps(name, _plain(value))}' for name, value in fields.items() if value is not None
    ]
    return ("{" + ",".join(members) + "}").encode()


def by_name(weights: Any) -> Any:
    """A Series goes by its index, never by its order."""
    if isinstance(weights, pd.DataFrame):
        raise InputError("bad-option", "weights cannot be a DataFrame. Give one of its rows, or use risks().")
    if not isinstance(weights, pd.Series):
        return weights
    return dict(zip(names(weights.index), weights.tolist(), strict=True))


def supposed(given: "ByAsset | None", provisional: "ByAsset | None") -> dict[str, Any]:
    """The two fields of a body. A live price that is NaN is an absent asset."""
    live = by_name(provisional)
    if isinstance(live, Mapping):
        live = {asset: price for asset, price in live.items() if not pd.isna(price)}
    return {"given": by_name(given), "provisional": live}


def by_label(portfolios: "pd.DataFrame | Mapping[str, Weights]") -> dict[str, Any]:
    if isinstance(portfolios, pd.DataFrame):
        portfolios = dict(
            zip(names(portfolios.index), (row for _, row in portfolios.iterrows()), strict=True)
        )
    return {label: by_name(weights) for label, weights in portfolios.items()}


def holdings(portfolios: "Mapping[str, Weights | pd.DataFrame | str]") -> dict[str, Any]:
    return {
        label: {"dates": dates_of(held.index), "assets": names(held.columns), "values": held.to_numpy()}
        if isinstance(held, pd.DataFrame)
        else by_name(held)
        for label, held in portfolios.items()
    }


def names(labels: Iterable[object]) -> list[str]:
    texts = [str(label) for label in labels]
    if repeated := [text for text, count in Counter(texts).items() if count > 1]:
        raise InputError("bad-option", f"{repeated[0]!r} is named more than once. Keep one.")
    return texts


def table(source: TableSource) -> bytes:
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        _check_stamps(source.index)
        return _frame_as_json(source) if _is_plain(source) else _frame_as_parquet(source)
    if isinstance(source, bytes):
        return source
    if isinstance(source, str | os.PathLike):
        return Path(os.path.expanduser(source)).read_bytes()
    raise InputError("not-a-table", f"Give a DataFrame, a path or bytes, not a {type(source).__name__}.")


def _is_plain(frame: pd.DataFrame) -> bool:
    """One row a date and one column an asset, which leaves the service nothing to guess about its shape."""
    index = frame.index
    return (
        index.nlevels == frame.columns.nlevels == 1
        and all(dtype.kind in "fiu" for dtype in frame.dtypes)
        and (index.dtype.kind not in "fiu" or _counts_rows(index))
    )


def _counts_rows(index: "pd.Index[Any]") -> bool:
    """Other numbers may be years, or dates such as 20240131."""
    return isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0


def _frame_as_json(frame: pd.DataFrame) -> bytes:
    values = np.ascontiguousarray(frame.to_numpy(dtype=np.float64, na_value=np.nan))
    if np.isinf(values).any():  # The encoder would write it as a gap.
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            "not-finite",
            f"{frame.columns[column]!r} is infinite at {frame.index[row]}. Correct it, or make it NaN.",
        )
    document: dict[str, Any] = {"values": values}
    if not isinstance(frame.columns, pd.RangeIndex):
        document["assets"] = names(frame.columns)
    if not _counts_rows(frame.index):
        document["dates"] = dates_of(frame.index)
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def _frame_as_parquet(frame: pd.DataFrame) -> bytes:
    """The service's reader finds the dates and assets of any other frame, and notes what it took."""
    try:
        return frame.to_parquet(index=True)
    except (ValueError, TypeError, NotImplementedError) as error:
        message = (
            f"The frame cannot be sent ({error}). Give one row a date and one column of numbers an asset."
        )
        raise InputError("not-a-table", message) from None


def _check_stamps(index: "pd.Index[Any]") -> None:
    if isinstance(index, pd.DatetimeIndex) and index.dropna().nanosecond.any():
        raise InputError("bad-date", "The service keeps times to the microsecond. Round the index first.")


def dates_of(index: "pd.Index[Any]") -> list[str]:
    labels = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return ["" if pd.isna(label) else str(_plain(label)) for label in labels]


def _plain(value: Any) -> Any:
    match value:
        case np.datetime64():
            return pd.Timestamp(value).isoformat()
        case dt.date():
            return value.isoformat()
        case Spec():
            return value.to_dict()
        case np.ndarray() | np.generic() | pd.Index() | pd.Series():
            return np.asarray(value).tolist()
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [_plain(item) for item in value]
    return value


def _dumps(name: str, value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        raise InputError("not-finite", f"{name} holds NaN or an infinity. Give finite numbers.") from None
    except TypeError as error:
        raise InputError("bad-option", f"{name} cannot be sent: {error}.") from None
