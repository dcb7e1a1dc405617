"""What programs and scripts may rely on. A line of surface.txt is never changed or removed.

`python tests/package/test_surface.py` appends the lines of new names. See docs/python.md.
"""

import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

import click
from percodec.cli.bench import pcbench
from percodec.cli.pcdec import pcdec
from percodec.cli.pcenc import pcenc

import percodec
from percodec import study
from percodec.settings import hm_keys
from percodec.settings.config_file import shipped_names
from percodec.settings.kinds import Auto, Choice
from percodec.settings.resolve import BASE, find_key
from percodec.settings.table import SPECS

PINNED = Path(__file__).with_name("surface.txt")
FOR_PLUGINS = {
    "percodec.perception.measures": "Measure register",
    "percodec.jit": "F32 I16 I32 Ptr Size inline kernel stack",
    "percodec.jit.vector": "cast load splat store total where",
    "percodec.tools.blocks": "block_ssd block_sum",
    "percodec.tools.floats": "exp2 log2",
    "percodec.tools.frame": "Vision",
}
# HM's keys that a release ignored or held fixed, and that are settings now.
ADOPTED_KEYS = (
    "Tier", "AMP", "ConstrainedIntraPred", "DecodingRefreshType", "GOPSize", "IntraPeriod",
    "Log2ParallelMergeLevel", "MaxNumMergeCand", "QuadtreeTUMaxDepthInter", "SearchRange", "TMVPMode",
    "WeightedPredB", "WeightedPredP", "TemporalSubsampleRatio", "IntraQPOffset", "LambdaFromQpEnable",
    *(spec.key for spec in SPECS.values() if spec.key.startswith(("LumaLevel", "WCGPPS"))),
)  # fmt: skip
# Classes that programs are given, and do not construct.
MEMBERS = {
    study.BdTable: "anchor columns rates clips warnings text markdown",
    study.Clip: "name path",
    study.Variant: "label",
}


def parameters(name, function):
    """A line each, so that a new keyword is a new line. Only a plain default is shown."""
    yield f"{name}()"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        is_plain = isinstance(each.default, int | float | str | tuple | None)
        default = "" if each.default is each.empty else f" = {each.default!r}" if is_plain else " = ..."
        position = f"{place}: " if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) else ""
        yield f"{name}({position}{stars}{each.name}{default})"


def described(name, value):
    if value is percodec.Settings:
        yield from parameters(f"{name}.from_config", value.from_config)
        yield from parameters(f"{name}.replace", value.replace)
    elif isinstance(value, enum.EnumMeta):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"{name} < {value.__base__.__name__}"
    elif inspect.isclass(value) and value in MEMBERS:
        present = {*dir(value), *(field.name for field in dataclasses.fields(value))}
        yield from (f"{name}.{member}" for member in MEMBERS[value].split() if member in present)
    elif inspect.isfunction(inspect.unwrap(value)) or dataclasses.is_dataclass(value):
        yield from parameters(name, value)
        if inspect.isclass(value):
            yield from (f"{name}.{key}" for key, each in vars(value).items() if isinstance(each, property))
    elif name.startswith("percodec.study."):
        yield from (f"{name} has {key}" for key in value)
    else:
        yield name


def library():
    for module in (percodec, study):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for home, names in FOR_PLUGINS.items():
        for name in names.split():
            yield from described(f"{home}.{name}", getattr(importlib.import_module(home), name))


def commands():
    named = {"pcenc": pcenc, "pcdec": pcdec, "pcbench": pcbench}
    for name, command in (named | {f"pcbench {key}": each for key, each in pcbench.commands.items()}).items():
        inherited = named[name.split()[0]].context_settings  # a subcommand gets its parent's -h
        for option in command.get_params(click.Context(command, **inherited)):
            if isinstance(option, click.Option):
                value = "" if option.is_flag else " VALUE"
                yield from (f"{name} {flag}{value}" for flag in sorted(option.opts))


def settings():
    yield from (f"config {name}" for name in shipped_names())
    for name, spec in SPECS.items():
        yield from (f"setting {name}: {spelling}" for spelling in (spec.key, *spec.aliases, *spec.flags))
        kind = spec.kind.kind if isinstance(spec.kind, Auto) else spec.kind
        if isinstance(kind, Choice):
            yield from (f"setting {name} = {kind.show(value)}" for value in kind.values)
    yield from (f"key {key}" for key in (BASE, *hm_keys.FIXED, *hm_keys.IGNORED))
    yield from (f"key {find_key(key)[0]}" for key in ADOPTED_KEYS)


def surface():
    return [*library(), *commands(), *settings()]


def pinned():
    return PINNED.read_text("utf-8").splitlines()


def test_nothing_released_has_changed():
    assert sorted(set(pinned()) - set(surface())) == []


def test_all_that_is_public_is_pinned():
    assert sorted(set(surface()) - set(pinned())) == [], "run python tests/package/test_surface.py"


def test_the_manual_names_all_that_is_public(root):
    page = (root / "docs/python.md").read_text("utf-8")
    names = [*percodec.__all__, *study.__all__, *" ".join(FOR_PLUGINS.values()).split()]
    assert [name for name in names if f"`{name}`" not in page and f"`{name}(" not in page] == []


if __name__ == "__main__":
    known = set(pinned())
    with PINNED.open("a", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in surface() if line not in known)
