"""Checks of the options that `fit` and `backtest` share."""

from numbers import Integral

import numpy as np

from densecast.errors import InputError


def check_parallelism(option: str, count: object) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise InputError("bad-option", f"{option} must be a whole number, at least 1, not {count!r:.60}.")


def check_switch(option: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError("bad-option", f"{option} must be True or False, not {value!r:.60}.")


def check_progress(progress: object) -> None:
    if not (progress is None or callable(progress)):
        raise InputError("bad-option", "progress must be a function of the share done, such as print.")
