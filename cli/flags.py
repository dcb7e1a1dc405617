"""Settings as flags. They apply left to right, as in HM, so they are taken out before click parses."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable

import click
from click.shell_completion import CompletionItem

from percodec.errors import SettingsError
from percodec.settings import Settings
from percodec.settings.config_file import Entry, read_config, shipped_names
from percodec.settings.declare import Spec
from percodec.settings.hm_keys import is_gop_entry
from percodec.settings.kinds import Auto, Choice, Flag
from percodec.settings.reference import groups, shown
from percodec.settings.resolve import find_key, is_foreign
from percodec.settings.table import SPECS

from .running import FILE

ENTRIES = "percodec.entries"  # the key in Context.meta
_CONFIG_FLAGS = ("-c", "--config")
_SHOW_ALL = "percodec.show_all"
# What --help shows: the command's own flags, and the keys of settings.
_COMMON = {
    "Quality and speed": (
        "QP", "TargetVMAF", "TargetSSIMULACRA2", "TargetSize", "Bitrate", "MaxRate", "Lossless", "Preset",
        "Tune", "--config",
    ),
    "Video": ("KeyInt", "LowDelay", "FramesToBeEncoded", "FrameSkip", "--resume"),
    "Editing": ("Start", "Duration", "Crop", "Scale", "Deinterlace", "NoAudio", "AudioBitrate"),
    "Raw YUV input": ("SourceWidth", "SourceHeight", "FrameRate", "InputBitDepth"),
    "Many files": ("--out-dir", "--suffix", "--skip-existing", "--only-smaller"),
    "Running": ("--threads", "--json", "--quiet", "--force", "--help-all"),
}  # fmt: skip
_SHORT_FLAGS = {flag: spec.key for spec in SPECS.values() for flag in spec.flags if flag[1] != "-"}
_LONG_FLAGS = [flag for spec in SPECS.values() for flag in spec.flags if flag[1] == "-"]


def _complete_config(_context: click.Context, _option: click.Parameter, start: str) -> list[CompletionItem]:
    names = [CompletionItem(name) for name in shipped_names() if name.startswith(start)]
    return names or [CompletionItem(start, type="file")]


def _option(name: str, spec: Spec) -> click.Option:
    """Makes an option for help and completion only."""
    kind = spec.kind.kind if isinstance(spec.kind, Auto) else spec.kind
    flags = [f"setting_{name}", *spec.flags, f"--{spec.key}"]
    if isinstance(kind, Flag):
        return click.Option(flags, is_flag=True, expose_value=False)
    if isinstance(kind, Choice):
        return click.Option(flags, type=click.Choice(list(map(kind.show, kind.values))), expose_value=False)
    return click.Option(flags, type=FILE if kind.metavar.startswith("FILE") else str, expose_value=False)


def _show_all(context: click.Context, _option: click.Parameter, is_given: bool) -> None:
    if is_given and not context.resilient_parsing:
        context.meta[_SHOW_ALL] = True
        click.echo(context.get_help())
        context.exit()


class SettingsCommand(click.Command):
    """A command that also takes -c and every setting, and leaves them in order in Context.meta."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        config = click.Option(
            _CONFIG_FLAGS,
            metavar="NAME|FILE",
            multiple=True,
            expose_value=False,
            shell_complete=_complete_config,
            help=f"Apply a config file here, or one of: {', '.join(shipped_names())}.",
        )
        show_all = click.Option(
            ["--help-all"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=_show_all,
            help="Show every option, with its config key.",
        )
        completing = [_option(*item) for item in SPECS.items()] if ctx.resilient_parsing else []
        return [config, *super().get_params(ctx), show_all, *completing]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
            own = {flag: not option.is_flag for option in options for flag in option.opts}
            ctx.meta[ENTRIES], args = _split(args, own)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        defaults = shown(Settings())
        if ctx.meta.get(_SHOW_ALL):
            super().format_options(ctx, formatter)
            sections = {
                title: [_full_row(spec, defaults[spec.key]) for _, spec in members]
                for title, members in groups()
            }
        else:
            rows = {spec.key: _short_row(spec, defaults[spec.key]) for spec in SPECS.values()}
            for option in self.get_params(ctx):
                rows[option.opts[-1]] = option.get_help_record(ctx) or ("", "")
            sections = {title: [rows[name] for name in names] for title, names in _COMMON.items()}
        for title, own in sections.items():
            with formatter.section(title):
                formatter.write_dl(own, col_max=36)


def _full_row(spec: Spec, default: str) -> tuple[str, str]:
    flags = ", ".join([*spec.flags, f"--{spec.key}"])
    value = f"[={spec.kind.metavar}]" if spec.kind.bare else f"={spec.kind.metavar}"
    return flags + value, f"{spec.help} [{default}]" if default else spec.help


def _short_row(spec: Spec, default: str) -> tuple[str, str]:
    """Without the config key where there is a long flag, and without a default that says nothing."""
    has_long_flag = any(flag.startswith("--") for flag in spec.flags)
    flags = ", ".join(spec.flags if has_long_flag else [*spec.flags, f"--{spec.key}"])
    value = "" if spec.kind.bare else f" {spec.kind.metavar}"
    return flags + value, spec.help if default in ("auto", "0") else f"{spec.help} [{default}]"


def _split(arguments: Iterable[str], own: dict[str, bool]) -> tuple[list[Entry], list[str]]:
    """Returns the settings, and the rest. `own` says of each of click's flags whether it takes a value."""
    entries: list[Entry] = []
    rest: list[str] = []
    words = deque(arguments)
    while words:
        word = words.popleft()
        flag, value = _flag_and_value(word)
        if word == "--":
            return entries, [*rest, word, *words]
        if flag in _CONFIG_FLAGS:
            entries += read_config(_next_value(flag, words) if value is None else value)
        elif flag in own or not word.startswith("-") or word == "-":
            rest.append(word)
            if own.get(flag) and value is None and words:
                rest.append(words.popleft())
        else:
            key, name = _key(flag, own)
            if value is None:
                is_bare = not is_gop_entry(key) and _stands_alone(name, words)
                value = "1" if is_bare else _next_value(flag, words)
            entries.append(Entry(key, value))
    return entries, rest


def _flag_and_value(word: str) -> tuple[str, str | None]:
    joined = re.fullmatch(r"(-[a-z]+)(-?\d[\d./]*)", word)  # -q22
    if joined and joined[1] in _SHORT_FLAGS:
        return joined[1], joined[2]
    flag, equals, value = word.partition("=")
    return flag, value if equals else None


def _key(flag: str, own: Iterable[str]) -> tuple[str, str | None]:
    if is_foreign(flag):
        return find_key(flag)  # which says what to use
    if not flag.startswith("--") and flag not in _SHORT_FLAGS:
        raise click.NoSuchOption(flag, possibilities=_near(flag, [*_SHORT_FLAGS, *_LONG_FLAGS, *own]))
    try:
        return find_key(_SHORT_FLAGS.get(flag, flag[2:]))
    except SettingsError:
        if near := _near(flag, own):
            raise click.NoSuchOption(flag, possibilities=near) from None
        raise


def _near(flag: str, flags: Iterable[str]) -> list[str]:
    import difflib  # only a mistake pays for the import

    return difflib.get_close_matches(flag, list(flags), n=1, cutoff=0.8)


def _stands_alone(name: str | None, words: deque[str]) -> bool:
    """Tells whether a switch is bare, as in `--SAO in.y4m`, or has its value next, as in `--SAO 0`."""
    if name is None:  # an HM key that is not a setting
        return not words or not re.fullmatch(r"-?\d[\d. ]*|true|false|plain|default|main|high", words[0])
    if not SPECS[name].kind.bare:
        return False
    if not words:
        return True
    try:
        SPECS[name].take(words[0])
    except SettingsError:
        return not re.fullmatch(r"-?[\d.]+", words[0]) or words[0] == "."
    return False


def _next_value(flag: str, words: deque[str]) -> str:
    if not words or re.match(r"--?[A-Za-z]", words[0]):
        raise click.UsageError(f"{flag} needs a value")
    return words.popleft()
