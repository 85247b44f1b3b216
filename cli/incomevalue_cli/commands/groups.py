"""Options that go together reach a command as one parameter."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import typer


class OptionGroup:
    """A dataclass of options inherits from this. A command takes them all by having one parameter of its type."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees each option of its groups as a parameter of its own."""
    parameters = list[inspect.Parameter]()
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, OptionGroup):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @wraps(command)
    def with_every_option(**given: Any) -> None:
        _refuse_to_overwrite_an_input(given)
        built = {}
        for name, group in groups.items():
            options = {option: given.pop(option) for option in inspect.signature(group).parameters}
            built[name] = group(**options)
        command(**given, **built)

    with_every_option.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_every_option.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_every_option


def _refuse_to_overwrite_an_input(given: dict[str, Any]) -> None:
    out = given.get("out")
    if not out:
        return
    for name, value in given.items():
        if name == "out":
            continue
        for path in value if isinstance(value, list) else [value]:
            # The comma also matches a name that has facts after it, as in FILE,sex=M.
            if isinstance(path, Path) and f"{path.resolve()},".startswith(f"{out.resolve()},"):
                raise typer.BadParameter(f"{out} is one of the files to be read", param_hint="-o")
