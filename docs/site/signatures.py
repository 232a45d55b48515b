"""A Sphinx extension for legible signatures: names and defaults in the heading, and short types beside the text."""

import inspect
import re
import types
import typing
from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike
from sphinx.application import Sphinx

from stillwave.solvers.traffic.profiles import Profile

ALIASES = {"Profile": Profile, "ArrayLike": ArrayLike}


def type_text(annotation: Any) -> str:
    """A type without its modules, and with the aliases that Python has expanded put back."""
    for name, alias in ALIASES.items():
        if annotation == alias:
            return name
    if isinstance(annotation, typing.ForwardRef):
        return annotation.__forward_arg__
    if isinstance(annotation, list):
        return f"[{', '.join(map(type_text, annotation))}]"
    if annotation in (None, types.NoneType):
        return "None"
    if annotation is ...:
        return "..."
    origin = typing.get_origin(annotation) or annotation
    parts = list(typing.get_args(annotation))
    if origin in (typing.Union, types.UnionType):
        return _union_text(parts)
    name = str(getattr(origin, "__name__", origin))
    return name + type_text(parts) if parts and name not in ("ndarray", "PathLike") else name


def _union_text(parts: list[Any]) -> str:
    array_like = typing.get_args(ArrayLike)
    if array_like and all(part in parts for part in array_like):
        parts = [ArrayLike, *(part for part in parts if part not in array_like)]
    return " | ".join(map(type_text, parts))


def _default_text(function: Callable[..., Any], parameter: inspect.Parameter) -> str:
    default = parameter.default
    if default is attrs.NOTHING and attrs.has(function):  # type: ignore[arg-type]
        (factory,) = (field.default.factory for field in attrs.fields(function) if field.alias == parameter.name)
        return f"{factory.__name__}()" if inspect.isclass(factory) else "..."
    return repr(default) if isinstance(default, int | float | str | tuple | None) else "..."


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def heading(app: Sphinx, kind: str, name: str, value: Any, *_: Any) -> tuple[str, str] | None:
    if kind not in ("class", "function", "method"):
        return None
    if kind == "class" and "Args:" not in (value.__doc__ or ""):
        return "", ""  # users do not construct it, or do so with no arguments
    signature = inspect.signature(value)
    shown = []
    for parameter in signature.parameters.values():
        bare = parameter.replace(annotation=parameter.empty)
        if parameter.default is not parameter.empty:
            bare = bare.replace(default=_Verbatim(_default_text(value, parameter)))
        if parameter.name != "self":
            shown.append(bare)
    returns = type_text(signature.return_annotation)
    return str(inspect.Signature(shown)), "" if returns == "None" else returns


def add_types(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Give each `:param x:` that Napoleon has written its `:type x:`."""
    for place, line in reversed(list(enumerate(lines))):
        described = re.match(r":param ([\\*]*(\w+)):", line)
        if described:
            parameter = inspect.signature(value).parameters[described[2]]
            lines.insert(place, f":type {described[1]}: {type_text(parameter.annotation)}")


def keep_colons(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes what precedes a colon for a type, in a property's first line and in that of `Returns`."""
    for place, line in enumerate(lines[:-1]):
        if line in ("Returns:", "Yields:"):
            lines[place + 1] = lines[place + 1].replace("    ", "    : ", 1)  # an empty type
    if kind in ("property", "attribute"):
        lines[:0] = ["..", ""]  # an empty comment


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-signature", heading)
    app.connect("autodoc-process-docstring", add_types, priority=600)
