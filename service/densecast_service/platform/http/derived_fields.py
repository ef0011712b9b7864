"""Give a pydantic model fields that are declared elsewhere."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, create_model

_Model = TypeVar("_Model", bound=BaseModel)


def with_fields(fields: Mapping[str, Any]) -> Callable[[type[_Model]], type[_Model]]:
    """A class decorator that adds each name's `(type, Field)`. mypy can subclass its result."""

    def extend(model: type[_Model]) -> type[_Model]:
        name, module = model.__name__, model.__module__
        return create_model(name, __base__=model, __doc__=model.__doc__, __module__=module, **fields)

    return extend
