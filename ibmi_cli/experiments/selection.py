"""Choosing and grouping saved rows for a figure or a table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ibmi_cli.experiments.columns import PARAMETERS


def select(frame: pd.DataFrame, **where: Any) -> pd.DataFrame:
    """The rows in which each column has the value given, or one of a list of values."""
    for name, values in where.items():
        frame = frame[frame[name].isin(values if isinstance(values, list) else [values])]
    return frame


def shown(frame: pd.DataFrame, where: dict[str, Any]) -> pd.DataFrame:
    """The rows of a figure or table. Choosing a scheme keeps the methods that have none."""
    if "variant" in where:
        frame = frame[frame["variant"].isna() | frame["variant"].isin(where["variant"])]
    return select(frame, **{name: where[name] for name in where if name != "variant"})


def varying(frame: pd.DataFrame) -> list[str]:
    """The parameters by which to name a row."""
    return [name for name in PARAMETERS if frame[name].nunique() > 1] or ["method"]


def separating(frame: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """The further parameters that it takes to tell rows apart, so that none hides another."""
    further: list[str] = []
    for name in PARAMETERS:
        known = list(dict.fromkeys([*keys, *further]))
        if name in known:
            continue
        told_apart = len(frame.drop_duplicates(known)) if known else 1
        if len(frame.drop_duplicates([*known, name])) > told_apart:
            further.append(name)
    return further


def groups(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each combination of `keys` with its rows, in the config's order."""
    keys = list(dict.fromkeys(keys))
    if not keys:
        yield {}, frame
        return
    for _, rows in frame.groupby(keys, sort=False, dropna=False):
        yield {key: rows[key].iloc[0] for key in keys}, rows


def nested(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Rows that agree in their leading keys stand together, and else keep the config's order."""
    for depth in range(len(keys) - 1, 0, -1):
        first_seen = frame.groupby(list(keys[:depth]), sort=False, dropna=False).ngroup()
        frame = frame.iloc[np.argsort(first_seen.to_numpy(), kind="stable")]
    return frame


def slope(x: Any, y: Any) -> float | None:
    """Of log y against log x, over the last three points: small sizes measure only overhead."""
    points = sorted((a, b) for a, b in zip(x, y, strict=True) if a > 0 and b > 0)[-3:]
    if len({a for a, _ in points}) < 2:
        return None
    log_x, log_y = np.log(points).T
    return float(np.polyfit(log_x, log_y, 1)[0])
