"""Arithmetic on lanes that gives the same bits as plain numbers do."""

from typing import Any

from densecast.numerics.simd.lanes import intrinsic


@intrinsic
def add_unfused(typing: Any, left: Any, right: Any) -> Any:
    """The sum of two vectors. Unlike `+`, it never fuses with a product, so each is rounded."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values)

    return (left(left, right), generate) if left == right else None
