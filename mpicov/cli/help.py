"""`--help` in the usual Unix form, where typer's own shows Python's types."""

import inspect
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup

_PLACEHOLDERS = {Path: "FILE", int: "N", float: "NUMBER"}


class App(typer.Typer):
    """A typer application whose commands all have this help."""

    def __init__(self, **options: Any) -> None:
        super().__init__(cls=_Group, **options)

    def command(self, name: str | None = None, **options: Any) -> Any:
        return super().command(name, cls=_Command, **options)


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [param for param in self.params if param.param_type_name == "argument"]
        usage = " ".join(["[OPTIONS]", *map(_usage, arguments)])
        sections = {
            "Arguments": [(_name(param), _explanation(param)) for param in arguments],
            "Options": _options(self, ctx),
        }
        _write(formatter, ctx, usage, sections)


class _Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            title = getattr(command, "rich_help_panel", None)
            rows = sections.setdefault(title if isinstance(title, str) else "Commands", [])
            rows.append((name, (command.help or "").partition("\n\n")[0]))
        _write(formatter, ctx, "COMMAND [ARGUMENTS]", sections | {"Options": _options(self, ctx)})
        formatter.write_paragraph()
        formatter.write_text(f"`{ctx.command_path} COMMAND --help` explains a command.")


def _write(formatter: Any, ctx: Any, usage: str, sections: dict[str, Any]) -> None:
    formatter.write_usage(ctx.command_path, usage)
    formatter.write_paragraph()
    formatter.write_text(ctx.command.help or "")
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)


def _name(argument: Any) -> str:
    return (argument.metavar or argument.name).strip("[].").upper()


def _usage(argument: Any) -> str:
    name = _name(argument) + "..." * (argument.nargs != 1)
    return name if argument.required else f"[{name}]"


def _options(command: Any, ctx: Any) -> list[tuple[str, str]]:
    rows = []
    for option in command.get_params(ctx):
        if option.param_type_name == "option" and not option.hidden:
            flags = ", ".join(sorted(option.opts, key=len))
            value = "" if option.is_flag else f" {option.metavar or _placeholder(command, option)}"
            rows.append((flags + value, _explanation(option)))
    return rows


def _placeholder(command: Any, option: Any) -> str:
    """Return the word that stands for an option's value, from the annotation of its function."""
    annotation = inspect.signature(command.callback).parameters[option.name].annotation
    for kind in _classes(annotation):
        if issubclass(kind, Enum):
            return "|".join(str(member.value) for member in kind)
        if kind in _PLACEHOLDERS:
            return _PLACEHOLDERS[kind]
    return option.name.upper()


def _classes(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type):
        yield annotation
    for part in get_args(annotation):
        yield from _classes(part)


def _explanation(param: Any) -> str:
    text, default = param.help or "", getattr(param.default, "value", param.default)
    if param.required:
        return text + " Required." * (param.param_type_name == "option")
    if isinstance(default, str | Path | int | float) and not isinstance(default, bool):
        return f"{text} Default: {default}."
    return text
