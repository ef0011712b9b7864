"""A fit of a frame puts the reader's notes off, and must still give every note and refusal."""

import pickle

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.fitted.arguments import as_sample


def frame():
    values = 0.01 * np.random.default_rng(0).standard_normal((300, 3))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=300), ["A", "B", "C"])


CHANGES = {
    "newest first": lambda f: f[::-1],
    "repeated row": lambda f: pd.concat([f, f[-1:]]),
    "mixed units": lambda f: f.assign(B=100 * f.B),
    "prices": lambda f: f.assign(B=100 + f.B.cumsum()),
    "still": lambda f: f.assign(B=0.0, C=100 * f.C),
    "counter": lambda f: f.assign(A=np.arange(300)),
    "percent signs": lambda f: f.map("{:.4f}%".format),
    "gap": lambda f: f.assign(B=100 * f.B.shift()),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_notes_are_those_of_reading_at_once(change):
    given = CHANGES[change](frame())
    expected = as_sample(given).whole().notes
    fit = densecast.fit(given, "dcc", std_errors=False)
    given.iloc[:] = given.iloc[[0] * len(given)].to_numpy()  # The caller's later edits must not reach them.
    assert expected
    assert pickle.loads(pickle.dumps(fit)).notes == fit.notes == expected


def test_a_refusal_of_few_rows_still_quotes_the_notes():
    with pytest.raises(densecast.InputError, match="newest first"):
        densecast.fit(frame()[50::-1], "dcc")
