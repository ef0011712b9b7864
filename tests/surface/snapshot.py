"""Today's surface, and the file that keeps it."""

import json
from pathlib import Path

import densecast
from densecast_service import client
from densecast_service.app import create_app
from densecast_service.cli.commands import build
from densecast_service.platform.settings import Settings
from tests.surface.facts import REQUIRED, STEP, breaks, demand, under
from tests.surface.names import name_facts, taken
from tests.surface.routes import route_facts, sent_facts

SNAPSHOT = Path(__file__).with_name("snapshot.json")


def today():
    return (
        route_facts(openapi())
        | name_facts(densecast, constructed=["InputError", "Limits", "Spec"])
        | {f"preset {name}": json.dumps(_settled(spec)) for name, spec in densecast.PRESETS.items()}
        | name_facts(client, constructed=["Client"])
        | command_facts(build(), "densecast")
        | setting_facts(Settings)
    )


def openapi():
    """An app connects to nothing until it is started."""
    return create_app(Settings.model_construct()).openapi()


def command_facts(command, name):
    facts, arguments = {"": "command"}, 0
    for each in command.params:
        if each.hidden:
            continue
        own = taken(each.type_descriptor.annotation, command.callback)
        own |= demand(REQUIRED) if each.required else {"default": str(each.default)}
        own |= {f"from {each.envvar}": "taken"} if each.envvar else {}
        for bound, key in (("minimum", "min"), ("maximum", "max")):
            own |= {} if getattr(each, key) is None else demand(bound, getattr(each, key))
        is_argument = each.param_type_name == "argument"
        arguments += is_argument
        for flag in [f"argument {arguments}"] if is_argument else each.opts + each.secondary_opts:
            facts |= under(flag, own)
    facts = under(name, facts)
    for word, below in getattr(command, "commands", {}).items():
        facts |= command_facts(below, f"{name} {word}")
    return facts


def setting_facts(settings):
    schema, facts = settings.model_json_schema(), {"": "read"}
    for name, field in schema["properties"].items():
        own = sent_facts(field, schema.get("$defs", {}))
        own |= demand(REQUIRED) if name in schema.get("required", ()) else {}
        facts |= under(f"{settings.model_config['env_prefix']}{name}".upper(), own)
    return under("settings", facts)


def _settled(spec):
    """A key that specs gain later changes no preset while it stays unset."""
    return {key: value for key, value in spec.to_dict().items() if value}


def load(path):
    return _flat(json.loads(path.read_text(encoding="utf-8")))


def _flat(tree):
    if isinstance(tree, str):
        return {"": tree}
    return {place: fact for step, below in tree.items() for place, fact in under(step, _flat(below)).items()}


def _nested(facts):
    """So that the file says each place once."""
    if facts.keys() == {""}:
        return facts[""]
    groups = {}
    for place, fact in sorted(facts.items()):
        step, _, rest = place.partition(STEP)
        groups.setdefault(step, {})[rest] = fact
    return {step: _nested(below) for step, below in groups.items()}


def renew(path, facts, *, force=False):
    """Returns the exit code."""
    old = load(path) if path.exists() else {}
    broken = breaks(old, facts)
    print(*broken, sep="\n", end="\n" * bool(broken))
    if broken and not force:
        print(f"These {len(broken)} changes would break users' programs. Undo them, or give --force.")
        return 1
    path.write_text(json.dumps(_nested(facts), indent="\t") + "\n", encoding="utf-8")
    print(f"Recorded {len(facts.keys() - old.keys())} new facts and {len(broken)} breaks in {path.name}.")
    return 0
