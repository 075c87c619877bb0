"""Groups of commands that are imported only when they are run."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from typer.core import TyperGroup

from mccli.cli.common import build
from mccli.errors import InputError


class LazyGroup(TyperGroup):
    """Lists `summaries`, and calls `load(name)` for a command, a dict of commands or another group."""

    def __init__(self, summaries: Mapping[str, str], load: Callable[[str], Any], **settings: Any) -> None:
        super().__init__(rich_markup_mode=None, **settings)
        self.summaries = summaries
        self.load = load

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.summaries)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.summaries:
            return None
        found = self.load(cmd_name)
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
        return args[0], self.get_command(ctx, args[0]), args[1:]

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
