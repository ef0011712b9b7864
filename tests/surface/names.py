"""The facts of a Python package: its `__all__`, and the classes that those names hand out."""

import dataclasses
import dis
import enum
import functools
import importlib
import inspect
import pkgutil
import re
import sys
import typing
from collections.abc import Mapping

from numpy.typing import ArrayLike

from tests.surface.facts import REQUIRED, demand, under

_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
# What it stands for differs between releases of Python and of NumPy.
_ARRAY_LIKE = set(typing.get_args(ArrayLike))


def name_facts(module, constructed=()):
    """Users build only the classes named in `constructed`. Of the others they read the members."""
    reader, facts = _Reader(module.__name__.partition(".")[0]), {}
    exported = {name: getattr(module, name) for name in module.__all__}
    for name, value in exported.items():
        if inspect.isclass(value):
            own = reader.members(value)
            own |= under("()", reader.signature(value)) if name in constructed else {}
        elif callable(value):
            own = reader.signature(value)
        else:
            own = {"": "value"}
            if isinstance(value, Mapping):
                own |= {f"[{key!r}]": "given" for key in value}
        facts |= under(f"{module.__name__}.{name}", own)
    done = [value for value in exported.values() if inspect.isclass(value)]
    while waiting := [kind for kind in reader.handed_out if kind not in done]:
        done.append(waiting[0])
        facts |= under(f"{module.__name__}: a {waiting[0].__name__}", reader.members(waiting[0]))
    return facts


class _Reader:
    def __init__(self, package):
        self._package, self.handed_out = package, []

    def members(self, kind):
        bases = [base for base in kind.__mro__ if self._is_ours(base)]
        facts = {"": "class"}
        if issubclass(kind, BaseException):
            facts |= {f"is a {base.__name__}": "yes" for base in kind.__mro__[1:-2]}
        for base in reversed(bases):
            for name, annotation in inspect.get_annotations(base).items():
                if not name.startswith("_"):
                    facts[f".{name}"] = self._given(annotation, base)
            for name, member in vars(base).items():
                if not name.startswith("_") or name in _PROTOCOLS:
                    facts |= under(f".{name}", self._member(member, base))
            if "__init__" in vars(base) and not dataclasses.is_dataclass(base):
                facts = {f".{name}": "attribute" for name in _attributes(base.__init__)} | facts
        return facts

    def signature(self, function):
        signature = inspect.signature(function)
        facts = {"": "callable"}
        if not inspect.isclass(function):
            facts["returns"] = self._given(signature.return_annotation, function)
        parameters = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
        for position, each in enumerate(parameters):
            if typing.get_origin(each.annotation) is typing.Unpack:
                for name, annotation in typing.get_args(each.annotation)[0].__annotations__.items():
                    facts |= under(f"{name}=", taken(annotation, function))
            elif not each.name.startswith("_"):
                own = taken(each.annotation, function)
                own |= {"position": str(position)} if each.kind in _BY_POSITION else {}
                if each.default is not each.empty:
                    own["default"] = repr(each.default)
                elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                    own |= demand(REQUIRED)
                facts |= under(each.name if each.kind is each.POSITIONAL_ONLY else f"{each.name}=", own)
        return facts

    def _member(self, member, owner):
        if isinstance(member, property | functools.cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            return {"": self._given(inspect.signature(getter).return_annotation, getter)}
        member = getattr(member, "__func__", member)
        return self.signature(member) if inspect.isfunction(member) else {}

    def _given(self, annotation, home):
        text = " | ".join(_alternatives(annotation, home))
        for word in re.findall(r"\w+", text):
            kind = _lookup(word, home)
            if inspect.isclass(kind) and self._is_ours(kind) and kind not in self.handed_out:
                self.handed_out.append(kind)
        return text

    def _is_ours(self, kind):
        return kind.__module__.partition(".")[0] == self._package


def taken(annotation, home):
    """Each alternative is a promise of its own, so an argument may come to take more."""
    return {"": "taken"} | dict.fromkeys(_alternatives(annotation, home), "taken")


def _alternatives(annotation, home):
    """A union's members, with aliases spelled out, and with no word of the module that a class lives in."""
    if annotation is inspect.Signature.empty:
        return ["Any"]
    if typing.get_origin(annotation) is typing.Annotated:
        annotation = typing.get_args(annotation)[0]
    if isinstance(annotation, typing.ForwardRef):
        annotation = annotation.__forward_arg__
    if isinstance(annotation, str):
        pieces = _split(annotation)
        meanings = [_lookup(piece, home) for piece in pieces]
        found = [
            [_short(piece)] if meaning is None or meaning == piece else _alternatives(meaning, home)
            for piece, meaning in zip(pieces, meanings, strict=True)
        ]
    elif typing.get_origin(annotation) is typing.Literal:
        found = [[repr(choice) for choice in typing.get_args(annotation)]]
    elif typing.get_origin(annotation) in (typing.Union, type(int | str)):
        members = set(typing.get_args(annotation))
        found = [["ArrayLike"]] if _ARRAY_LIKE and members >= _ARRAY_LIKE else []
        found += [_alternatives(each, home) for each in (members - _ARRAY_LIKE if found else members)]
    elif isinstance(annotation, enum.EnumType):
        found = [[repr(choice.value) for choice in annotation]]
    else:
        is_plain = inspect.isclass(annotation) and not typing.get_args(annotation)
        found = [[_short(annotation.__name__ if is_plain else str(annotation))]]
    return sorted({name for names in found for name in names})


def _split(text):
    pieces, depth = [""], 0
    for character in text:
        depth += (character == "[") - (character == "]")
        if character == "|" and not depth:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]


def _short(text):
    text = text.replace(str(ArrayLike).removeprefix("typing.Union[").removesuffix("]"), "ArrayLike")
    text = re.sub(r"\b(\w+\.)+(?=\w)", "", text).replace("NoneType", "None")
    return re.sub(r"\b(ndarray|NDArray)\[(?:[^\[\]]|\[(?:[^\[\]]|\[[^\[\]]*\])*\])*\]", "ndarray", text)


def _lookup(name, home):
    """A name that a module imports only for the type checker is sought among the package's classes."""
    own = vars(sys.modules[home.__module__])
    return own[name] if name in own else _classes(home.__module__.partition(".")[0]).get(name)


@functools.cache
def _classes(package):
    """Only the core defers its imports. All of it is loaded, so that the order of tests has no say."""
    if package != "densecast":
        return {}
    names = [each.name for each in pkgutil.walk_packages(sys.modules[package].__path__, f"{package}.")]
    modules = [importlib.import_module(name) for name in sorted(names, reverse=True)]
    return {name: kind for module in modules for name, kind in vars(module).items() if inspect.isclass(kind)}


def _attributes(constructor):
    stores = [each for each in dis.get_instructions(constructor) if each.opname == "STORE_ATTR"]
    return [each.argval for each in stores if not each.argval.startswith("_")]
