"""Expect a refusal by its code, which programs branch on, and by what its message names."""

from contextlib import contextmanager

import pytest

from densecast.errors import InputError


@contextmanager
def refused(code, naming=None):
    """`naming` is a regular expression for the message."""
    with pytest.raises(InputError, match=naming) as refusal:
        yield refusal
    assert refusal.value.code == code, refusal.value.message
