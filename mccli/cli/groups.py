"""Groups of commands that are imported only when they are run."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from typer.core import TyperGroup

from mccli.cli.common import build
from mccli.cli.shortcut import skip_needless_conversion
from mccli.errors import InputError

_NOT_FLAGS = {"MCCLI_CATALOGUE", "MCCLI_CACHE_DIR", "MCCLI_DATA_DIR", "MCCLI_OFFLINE", "MCCLI_TEST_DATA"}


@dataclass(frozen=True)
class Extensible:
    """A command with further flags that are slow to list.

    `lean(arguments)` guesses which of them are needed, and serves unless some other flag may be meant.
    """

    lean: Callable[[list[str]], Callable[..., None]]
    full: Callable[[], Callable[..., None]]

    def parser(self, name: str, arguments: list[str] | None) -> Any:
        if arguments is not None:
            lean = build(name, self.lean(arguments))
            known = {flag for option in lean.params for flag in (*option.opts, *option.secondary_opts)}
            given = {word.partition("=")[0] for word in arguments if word.startswith("-") and word != "-"}
            variables = {key for key in os.environ if key.startswith("MCCLI_")} - _NOT_FLAGS
            given |= {"--" + key.removeprefix("MCCLI_").lower().replace("_", "-") for key in variables}
            if given <= known - {"--config"}:
                return lean
        return build(name, self.full())


class LazyGroup(TyperGroup):
    """Lists `summaries`, and calls `load(name)` for a command, a dict of commands or another group."""

    def __init__(self, summaries: Mapping[str, str], load: Callable[[str], Any], **settings: Any) -> None:
        super().__init__(rich_markup_mode=None, **settings)
        self.summaries = summaries
        self.load = load
        skip_needless_conversion(self)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.summaries)

    def get_command(self, ctx: Any, cmd_name: str, arguments: list[str] | None = None) -> Any:
        if cmd_name not in self.summaries:
            return None
        found = self.load(cmd_name)
        if isinstance(found, Extensible):
            return found.parser(cmd_name, arguments)
        if isinstance(found, Mapping):
            summaries = {name: function.__doc__.partition("\n")[0] for name, function in found.items()}
            return LazyGroup(summaries, found.__getitem__, name=cmd_name, help=self.summaries[cmd_name])
        return found if isinstance(found, TyperGroup) else build(cmd_name, found)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args if args or ctx.resilient_parsing else ["--help"])

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if ctx.resilient_parsing:
            return super().resolve_command(ctx, args)
        if args[0] not in self.summaries:
            close = get_close_matches(args[0], self.summaries, 1)
            raise InputError(
                f'`{ctx.command_path}` has no command "{args[0]}".',
                f'Did you mean "{close[0]}"?' if close else f"Choose one of {', '.join(self.summaries)}.",
            )
        return args[0], self.get_command(ctx, args[0], args[1:]), args[1:]

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(self.summaries.items()))

    def shell_complete(self, ctx: Any, incomplete: str) -> Any:
        """Complete a command's name from a stand-in, without importing every command."""
        stand_ins: dict[str, Any] = {
            name: TyperGroup(name=name, help=summary) for name, summary in self.summaries.items()
        }
        ctx.command = TyperGroup(commands=stand_ins, params=self.params)
        return ctx.command.shell_complete(ctx, incomplete)
