"""The layout of `--help`: plain text, commands by topic, and examples at the end."""

from typing import TYPE_CHECKING

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter

_VALUES = {"int": "N", "float": "NUMBER", "str": "TEXT", "path": "FILE"}
_SIGMAS = "--sigma-distance-mm {0} --sigma-sagitta-mm {0}"
EXAMPLES = {
    "demo": ["", "--epochs 35 --port 0"],
    "simulate": ["", "--past 14d --output past.csv"],
    "init": ["--points 24 --blank-wiring wiring.csv", "--wiring wiring.csv --radius-m 20"],
    "check": ["-c /etc/ringwatch/ringwatch.toml"],
    "probe": ["d1 h1 --samples 20", "--watch --shim-mm 1 --falling 'd*'"],
    "install": ["--dry-run"],
    "password": ["anna"],
    "run": ["", "--epochs 12 --verbose"],
    "serve": ["", "--host 0.0.0.0 --password-file /etc/ringwatch/password"],
    "notify": ["--test"],
    "bridge": ["-c /etc/ringwatch/ringwatch.toml"],
    "status": ["", "--json"],
    "backup": ["--to /mnt/backups --keep 14"],
    "restore": ["--dry-run"],
    "archive": ["--dry-run"],
    "history": ["--point 7 --since 7d", "--channel t1 --since 2026-01-01 --every day"],
    "trend": ["", "--point 7"],
    "solve": ["--from 2026-01-15 --to latest"],
    "import": ["march.csv --dry-run", "log.csv --map 'Laser 1=d1:m' --timezone +01:00"],
    "withdraw": ["--list", "3 --reason 'the times were local, not UTC'"],
    "export": ["--wide -o readings.csv", "--displacements --every hour -o hourly.csv"],
    "report": ["--since 2026-01-01 --until 2026-02-01 -o january.html"],
    "reprocess": ["--dry-run"],
    "alerts": ["", "--all"],
    "ack": ["12 --reason 'crew on the way'", "--cleared --reason inspected"],
    "shelve": [
        "12 --for 8h --reason realignment",
        "--all --for 8h --reason hydrotest",
        "--sensor h7 --for 14d --reason repair",
    ],
    "unshelve": ["12", "--sensor h7"],
    "note": ["'crane parked here' --point 7"],
    "baseline": ["--reason 'girders realigned'"],
    "replace-sensor": ["h7 --reason 'cable cut'"],
    "learn": ["--since 2026-03-01 --until 2026-05-01 --dry-run"],
    "undo": ["12 --reason 'the tank was not empty'"],
    "design": [
        f"--points 24 --radius-m 20 {_SIGMAS.format(0.05)}",
        "-c tank.toml --drift-mm-per-year 0.1",
    ],
    "survey adjust": ["survey-network.txt --plot network.svg"],
    "survey setout": [f"setout.csv --points 8 --radius-m 10 {_SIGMAS.format(0.2)}"],
    "survey traverse": ["survey-traverse.csv --rigorous"],
    "survey plan": ["--points 7 --side-m 200 --class II"],
}


def _row(ctx: "Context", parameter: TyperArgument | TyperOption) -> tuple[str, str]:
    """Typer's own rows show Python types, and ranges that only guard against overflow."""
    text = parameter.help or ""
    if isinstance(parameter, TyperArgument):
        return parameter.metavar or parameter.opts[0].upper(), text
    names = ", ".join(sorted(parameter.opts, key=len))
    if parameter.is_flag:
        return names, text
    if parameter.required:
        text += " Required."
    elif parameter.default not in (None, ""):
        variable = f"${parameter.envvar}, or " if parameter.envvar else ""
        text += f" Default: {variable}{parameter.default}."
    value = parameter.metavar or parameter.display_type(ctx).strip("<>")
    return f"{names} {_VALUES.get(value.removesuffix(' range'), value)}", text


def _write_parameters(ctx: "Context", formatter: "HelpFormatter") -> None:
    for title, kind in (("Arguments", TyperArgument), ("Options", TyperOption)):
        if rows := [_row(ctx, p) for p in ctx.command.get_params(ctx) if isinstance(p, kind)]:
            with formatter.section(title):
                formatter.write_dl(rows)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: "Context") -> list[str]:
        arguments = (p for p in self.params if isinstance(p, TyperArgument))
        return ["[OPTIONS]", *(_row(ctx, argument)[0] for argument in arguments)]

    def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        _write_parameters(ctx, formatter)
        name = ctx.command_path.removeprefix("ringwatch ")
        with formatter.section("Examples"):
            for example in EXAMPLES[name]:
                formatter.write(f"  ringwatch {name} {example}".rstrip() + "\n")


class Group(TyperGroup):
    def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        topics: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            topic = getattr(command, "rich_help_panel", None) or "Commands"
            topics.setdefault(topic, []).append((name, command.get_short_help_str(200)))
        for topic, rows in topics.items():
            with formatter.section(topic):
                formatter.write_dl([(f"{name:14}", text) for name, text in rows])
        _write_parameters(ctx, formatter)
        formatter.write(f"\nFor a command's options and examples: {ctx.command_path} COMMAND -h\n")
