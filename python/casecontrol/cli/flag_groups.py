"""Lets a command take a whole group of flags as one parameter."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Annotated, Any, get_origin, get_type_hints


def _flags_of(group: Any) -> dict[str, Any]:
    """Returns the fields of a named tuple that are flags. Any other type has none."""
    hints = get_type_hints(group, include_extras=True) if hasattr(group, "_fields") else {}
    return {name: hint for name, hint in hints.items() if get_origin(hint) is Annotated}


def spread(command: Callable[..., None], without: Collection[str] = ()) -> Callable[..., None]:
    """Returns the command as typer needs it, with each group's flags in the group's place."""
    parameters, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        group, parameter = parameter.annotation, parameter.replace(kind=parameter.KEYWORD_ONLY)
        flags = {name: x for name, x in _flags_of(group).items() if name not in without}
        if not flags:
            parameters.append(parameter)
            continue
        groups[parameter.name] = group, [*flags]
        parameters += [
            parameter.replace(name=name, annotation=hint, default=group._field_defaults[name])
            for name, hint in flags.items()
        ]

    @wraps(command)
    def run(**given: Any) -> None:
        for name, (group, flags) in groups.items():
            given[name] = group(**{flag: given.pop(flag) for flag in flags})
        command(**given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
