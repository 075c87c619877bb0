"""Recent versions of typer import pydantic to convert any value, which adds about 0.1 s to every run.

Defaults, text, choices and plain numbers need no converting. All else, and so every value that is to
be refused, still goes to typer; and so does everything, under a typer that is built differently.
"""

import re
from enum import Enum
from typing import Any

_UNSURE = object()
_PLAIN = {int: r"[0-9]{1,18}", float: r"[0-9]{1,18}(\.[0-9]+)?"}


def _converted(parameter: Any, value: Any) -> Any:
    descriptor = parameter.type_descriptor
    kind, limits = descriptor.annotation, descriptor.parameter_info
    if limits.parser is not None or limits.path_type is not None:
        return _UNSURE
    if value is None:
        many = parameter.multiple or parameter.nargs == -1
        return _UNSURE if parameter.required else () if many else None
    if kind == list[str] and isinstance(value, list | tuple) and value:
        return list(value) if all(isinstance(item, str) for item in value) else _UNSURE
    if type(value) is kind and (kind is str or value is parameter.default):
        return value
    if isinstance(value, str):
        if kind in _PLAIN and re.fullmatch(_PLAIN[kind], value):
            low, high = limits.min, limits.max
            if (low is None or kind(value) >= low) and (high is None or kind(value) <= high):
                return kind(value)
        for choice in () if descriptor.is_list else descriptor.choices or ():
            if value == (choice.value if isinstance(choice, Enum) else choice):
                return choice
    return _UNSURE


def _quicken(parameter: Any) -> None:
    process_value = parameter.process_value

    def process_quickly(context: Any, value: Any) -> Any:
        try:
            converted = _converted(parameter, value)
        except AttributeError:
            converted = _UNSURE
        if converted is _UNSURE:
            return process_value(context, value)
        return converted if parameter.callback is None else parameter.callback(context, parameter, converted)

    parameter.process_value = process_quickly


def skip_needless_conversion(command: Any) -> None:
    """Let a command's parameters, --help among them, take values that are plainly right as they are."""
    get_params = command.get_params

    def quick_parameters(context: Any) -> list[Any]:
        parameters = get_params(context)
        for parameter in parameters:
            if "process_value" not in vars(parameter):
                _quicken(parameter)
        return parameters

    command.get_params = quick_parameters
