"""Reverse-mode derivatives over numpy arrays.

A model's formulas are written once, on `Value`s. Given plain arrays they compute plain arrays, which is how a
forecast runs. Given `Traced` ones they also record each step, and the tape then returns the exact gradient.
Compiled kernels join in through `record`. The libraries for this spend longer on one step than a small
likelihood takes in all, and cannot see into a numba kernel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from densecast.arrays import Array

Value = Any  # a number, an array, or a Traced one
PullBack = Callable[..., Sequence[Any]]  # from the outputs' adjoints to the inputs' (None for "no effect")


class Tape:
    """The steps of one computation, in order."""

    __slots__ = ("steps",)

    def __init__(self) -> None:
        self.steps: list[tuple[Sequence[Traced], Sequence[Value], PullBack]] = []

    def watch(self, value: Any) -> "Traced":
        return Traced(value, self)

    def run_back(self, output: Value, adjoint: Any = 1.0, until: int = 0) -> None:
        """Give every watched value its derivative of `sum(adjoint * output)`.

        This uses up all but the first `until` steps. A later call goes on from there.
        """
        if type(output) is Traced:
            output.adjoint = adjoint
        while len(self.steps) > until:
            outputs, inputs, pull_back = self.steps.pop()
            if len(outputs) > 1:
                adjoints = pull_back(*[each.gradient for each in outputs])
            elif outputs[0].adjoint is not None:
                adjoints = pull_back(outputs[0].adjoint)
            else:
                continue
            for source, share in zip(inputs, adjoints, strict=False):
                if type(source) is Traced and share is not None:
                    source.adjoint = share if source.adjoint is None else source.adjoint + share


class Traced:
    """An array whose uses are written on a tape."""

    __slots__ = ("adjoint", "tape", "value")

    def __init__(self, value: Any, tape: Tape) -> None:
        self.value = value
        self.tape = tape
        self.adjoint: Any = None

    @property
    def gradient(self) -> Any:
        return np.zeros(self.value.shape) if self.adjoint is None else self.adjoint

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.value.shape)

    @property
    def T(self) -> Value:
        return record(self.value.T, (self,), lambda bar: (bar.T,))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Value:
        def pull_back(bar: Array) -> tuple[Array]:
            whole = np.zeros(self.value.shape)
            parts = index if type(index) is tuple else (index,)
            if any(type(part) is np.ndarray for part in parts):
                np.add.at(whole, index, bar)  # an element may have been picked twice
            else:
                whole[index] = bar
            return (whole,)

        return record(self.value[index], (self,), pull_back)

    def reshape(self, *shape: int) -> Value:
        return record(self.value.reshape(shape), (self,), lambda bar: (bar.reshape(self.value.shape),))

    def sum(self, axis: int | None = None) -> Value:
        def pull_back(bar: Array) -> tuple[Array]:
            return (np.full(self.value.shape, bar if axis is None else np.expand_dims(bar, axis)),)

        return record(self.value.sum(axis), (self,), pull_back)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Value) -> Value:
        return _apply(function, *inputs) if method == "__call__" else NotImplemented

    def __neg__(self) -> Value:
        return _apply(np.negative, self)

    def __add__(self, other: Value) -> Value:
        return _apply(np.add, self, other)

    def __sub__(self, other: Value) -> Value:
        return _apply(np.subtract, self, other)

    def __rsub__(self, other: Value) -> Value:
        return _apply(np.subtract, other, self)

    def __mul__(self, other: Value) -> Value:
        return _apply(np.multiply, self, other)

    def __truediv__(self, other: Value) -> Value:
        return _apply(np.divide, self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _apply(np.divide, other, self)

    def __matmul__(self, other: Value) -> Value:
        return _apply(np.matmul, self, other)

    __radd__ = __add__
    __rmul__ = __mul__


def plain(value: Value) -> Any:
    """The value without its trace."""
    return value.value if type(value) is Traced else value


def is_traced(*values: Value) -> bool:
    return Traced in map(type, values)


def record(result: Any, inputs: Sequence[Value], pull_back: PullBack) -> Value:
    """Put a step on the inputs' tape, if they are on one. `result` is an array, or a tuple of them."""
    for source in inputs:
        if type(source) is Traced:
            tape = source.tape
            if type(result) is tuple:
                outputs = tuple([Traced(each, tape) for each in result])
                tape.steps.append((outputs, inputs, pull_back))
                return outputs
            output = Traced(result, tape)
            tape.steps.append(((output,), inputs, pull_back))
            return output
    return result


def concatenate(parts: Sequence[Value], axis: int = 0) -> Value:
    if len(parts) == 1:
        return parts[0]
    values = [plain(part) for part in parts]

    def pull_back(bar: Array) -> list[Array]:
        return np.split(bar, np.cumsum([value.shape[axis] for value in values[:-1]]), axis)

    return record(np.concatenate(values, axis), parts, pull_back)


def stack(rows: Sequence[Value], length: int) -> Value:
    """A matrix from rows of that length. A single number fills its row."""
    matrix = np.empty((len(rows), length))
    for index, row in enumerate(rows):
        matrix[index] = plain(row)

    def pull_back(bar: Array) -> list[Any]:
        return [
            _unbroadcast(bar[index], row.value.shape) if type(row) is Traced else None
            for index, row in enumerate(rows)
        ]

    return record(matrix, rows, pull_back)


def value_and_gradient(function: Callable[[Value], Value], point: Array) -> tuple[float, Array]:
    """A scalar function's value at `point`, and its gradient there."""
    tape = Tape()
    watched = tape.watch(point)
    output = function(watched)
    tape.run_back(output)
    return float(plain(output)), watched.gradient


# For each input of a numpy function: its adjoint, from the result's adjoint, the result and the inputs.
_RULES: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda bar, out, x, y: bar, lambda bar, out, x, y: bar),
    "subtract": (lambda bar, out, x, y: bar, lambda bar, out, x, y: -bar),
    "multiply": (lambda bar, out, x, y: bar * y, lambda bar, out, x, y: bar * x),
    "divide": (lambda bar, out, x, y: bar / y, lambda bar, out, x, y: -bar * out / y),
    "minimum": (lambda bar, out, x, y: bar * (x < y), lambda bar, out, x, y: bar * (x >= y)),
    "matmul": (lambda bar, out, x, y: bar @ y.mT, lambda bar, out, x, y: x.mT @ bar),  # matrices only
    "negative": (lambda bar, out, x: -bar,),
    "sqrt": (lambda bar, out, x: 0.5 * bar / out,),
    "exp": (lambda bar, out, x: bar * out,),
    "log": (lambda bar, out, x: bar / x,),
    "log1p": (lambda bar, out, x: bar / (1.0 + x),),
}


def _apply(function: np.ufunc, *inputs: Value) -> Value:
    # A small likelihood takes a dozen of these steps, so they are written out and not looped over.
    rules, left, right = _RULES[function.__name__], inputs[0], inputs[-1]
    left_moves, right_moves = type(left) is Traced, len(inputs) > 1 and type(right) is Traced
    x, y = left.value if left_moves else left, right.value if right_moves else right
    values = (x, y) if len(inputs) > 1 else (x,)
    result = function(*values)

    def pull_back(bar: Array) -> tuple[Array | None, Array | None]:
        return (
            _unbroadcast(rules[0](bar, result, *values), x.shape) if left_moves else None,
            _unbroadcast(rules[1](bar, result, *values), y.shape) if right_moves else None,
        )

    return record(result, inputs, pull_back)


def _unbroadcast(adjoint: Any, shape: tuple[int, ...]) -> Any:
    """Sum an adjoint over the axes along which its value was repeated."""
    if not shape:
        return adjoint.sum() if type(adjoint) is np.ndarray else adjoint
    if adjoint.shape == shape:
        return adjoint
    added = adjoint.ndim - len(shape)
    stretched = (added + axis for axis, size in enumerate(shape) if size == 1)
    return adjoint.sum(axis=(*range(added), *stretched)).reshape(shape)
