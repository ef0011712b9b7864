"""The OpenAPI document behind `/docs`."""

from collections.abc import Callable, Iterator
from typing import Any

from fastapi import FastAPI

from densecast_service.platform.http.schemas import Answer


def amend_document(app: FastAPI, amend: Callable[[dict[str, Any]], None]) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        amend(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]  # FastAPI's documented way.


def keep_examples_whole(document: dict[str, Any]) -> None:
    """FastAPI drops every null from the document, which would leave examples short of required fields."""
    schemas = document["components"]["schemas"]
    for shape in _descendants(Answer):
        if "examples" in schemas.get(shape.__name__, ()):
            schemas[shape.__name__].update(shape.model_config["json_schema_extra"])


def _descendants(parent: type[Answer]) -> Iterator[type[Answer]]:
    for child in parent.__subclasses__():
        yield child
        yield from _descendants(child)
