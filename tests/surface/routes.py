"""The facts of an OpenAPI document. Prose, examples and the names of schemas may change freely."""

import json

from tests.surface.facts import BOUNDS, REQUIRED, demand, under


def route_facts(document):
    schemas, facts = document.get("components", {}).get("schemas", {}), {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            facts |= under(f"{method.upper()} {path}", _operation(operation, schemas))
    return facts


def _operation(operation, schemas):
    facts = {"": operation.get("operationId", "route")}
    for parameter in operation.get("parameters", ()):
        own = sent_facts(parameter["schema"], schemas) | (
            demand(REQUIRED) if parameter.get("required") else {}
        )
        facts |= under(f"{parameter['in']} {parameter['name']}", own)
    if body := operation.get("requestBody"):
        facts |= under("body", {"": "taken"} | (demand(REQUIRED) if body.get("required") else {}))
        for media_type, content in body["content"].items():
            facts |= under("body", under(media_type, sent_facts(content.get("schema", {}), schemas)))
    for status, answer in operation["responses"].items():
        facts[status] = "answer"
        for media_type, content in answer.get("content", {}).items():
            # Every route has the same problem document, whose fields one route is enough to hold.
            if not status.endswith("XX") or "presets" in operation.get("operationId", ""):
                facts |= under(f"{status} {media_type}", _received(content.get("schema", {}), schemas))
    return facts


def sent_facts(schema, schemas):
    """What a caller may send. Each form and each choice is a promise of its own, so more may come."""
    facts = {"": "taken"}
    if "default" in schema:
        facts["default"] = json.dumps(schema["default"])
    for form in _forms(schema, schemas):
        own = {"": "taken"}
        for name in BOUNDS | {"pattern"}:
            own |= demand(name, form[name]) if name in form else {}
        if choices := _choices(form):
            own |= demand("listed") | {f"= {choice}": "taken" for choice in choices}
        for name, part in _parts(form):
            needed = demand(REQUIRED) if name[1:] in form.get("required", ()) else {}
            own |= under(name, sent_facts(part, schemas) | needed)
        facts |= under(_kind(form), own)
    return facts


def _received(schema, schemas, parents=()):
    """What a caller may count on. A new type, such as null, changes the fact, and so is a break."""
    if schema in parents:
        return {"": "as above"}
    forms = _forms(schema, schemas)
    facts = {"": " or ".join(sorted({_kind(form) for form in forms}))}
    objects = [form for form in forms if "properties" in form]
    for form in forms:
        own = {f"= {choice}": "given" for choice in _choices(form)}
        for name, part in _parts(form):
            is_optional = name.startswith(".") and name[1:] not in form.get("required", ())
            doubt = demand("may be absent") if is_optional else {}
            own |= under(name, _received(part, schemas, (*parents, schema)) | doubt)
        facts |= under(f"form {objects.index(form) + 1}", own) if form in objects[1:] else own
    return facts


def _forms(schema, schemas):
    if "$ref" in schema:
        return _forms(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        shared = {key: schema[key] for key in ("enum", *BOUNDS) if key in schema}
        return [shared | form for option in options for form in _forms(option, schemas)]
    return [schema]


def _kind(form):
    kind = form.get("type", "any")
    if isinstance(kind, list):
        return " or ".join(sorted(kind))
    return "mapping" if kind == "object" and "properties" not in form else kind


def _choices(form):
    choices = [form["const"]] if "const" in form else form.get("enum", ())
    return [] if form.get("type") == "null" else [json.dumps(choice) for choice in choices]


def _parts(form):
    parts = [(f".{name}", part) for name, part in form.get("properties", {}).items()]
    parts += [(f"[{position}]", part) for position, part in enumerate(form.get("prefixItems", ()))]
    for name, key in (("[]", "items"), ("{}", "additionalProperties")):
        parts += [(name, form[key])] if isinstance(form.get(key), dict) else []
    return parts
