"""Options that go together, as one parameter of a command."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import typer


class OptionGroup:
    """A dataclass of options. A command takes them all by having one parameter of its type."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each group's options spelt out."""
    parameters, groups = list[inspect.Parameter](), {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, OptionGroup):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @wraps(command)
    def spelt_out(**given: Any) -> None:
        _refuse_to_overwrite_an_input(given)
        made = {
            name: group(**{n: given.pop(n) for n in inspect.signature(group).parameters})
            for name, group in groups.items()
        }
        command(**given, **made)

    spelt_out.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spelt_out.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spelt_out


def _refuse_to_overwrite_an_input(given: dict[str, Any]) -> None:
    inputs = [
        p for name, value in given.items() if name != "out" for p in (value if isinstance(value, list) else [value])
    ]
    if (out := given.get("out")) and any(
        isinstance(p, Path) and f"{p.resolve()},".startswith(f"{out.resolve()},") for p in inputs
    ):
        raise typer.BadParameter(f"{out} is one of the files to be read", param_hint="-o")
