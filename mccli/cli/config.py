"""`--config FILE`: YAML whose keys are the command's flags."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mccli.errors import InputError

_NOTHING = ("", "~", "null")


def long_name(parameter: Any) -> str | None:
    """An option's name without the dashes, or None for an argument."""
    return next((name[2:] for name in parameter.opts if name.startswith("--")), None)


def _read(path: str) -> dict[str, Any]:
    import yaml

    try:
        # Every value stays text, as it would be in a flag: `007` is not 7, and `no` is not false.
        content = yaml.load(Path(path).expanduser().read_bytes(), yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", "Check the path in --config.") from error
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it is not text"
        raise InputError(
            f"{place} is not valid YAML: {problem}.", "Write lines such as `rank: 20`."
        ) from error
    if not isinstance(content or {}, dict):
        raise InputError(f"{path} does not map flags to values.", "Write lines such as `rank: 20`.")
    return content or {}


def defaults_from(path: str, parameters: list[Any], command: str) -> dict[str, Any]:
    """The file's values by parameter name, for the parser to convert and check like any others."""
    options = {name: option for option in parameters if (name := long_name(option)) not in (None, "config")}
    defaults = {}
    for key, value in _read(path).items():
        option = options.get(key.lstrip("-").replace("_", "-"))
        if option is None:
            close = get_close_matches(key, [str(name) for name in options], 1)
            raise InputError(
                f'{path}: "{key}" is not a flag of `{command}`.',
                f'Did you mean "{close[0]}"?' if close else f"Remove it, or see `{command} --help`.",
            )
        values = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in values):
            raise InputError(f'{path}: "{key}" holds a nested value.', "Give one value, or a plain list.")
        if value not in _NOTHING:
            defaults[option.name] = values if option.multiple else ",".join(values)
    return defaults
