"""Every flag, key and setting that a message names exists."""

import ast
import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import typer

from obligor.conf.schema import study_schema
from obligor.conf.source import Source
from obligor.flows import commands

ROOT = Path(__file__).parents[1]


def nodes(holding=""):
    """The syntax nodes of the source files that hold a text."""
    folders = ("conf", "models", "tasks", "flows")
    for file in (file for folder in folders for file in (ROOT / folder).rglob("*.py")):
        if holding in (source := file.read_text("utf-8")):
            yield from ast.walk(ast.parse(source))


@cache
def sentences():
    constants = (node.value for node in nodes() if isinstance(node, ast.Constant))
    return "\n".join(text for text in constants if isinstance(text, str) and " " in text)


def test_the_flags_and_commands_that_messages_name_exist():
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    group = typer.main.get_command(commands.app)
    options = [option for command in group.commands.values() for option in command.params]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", sentences()))
    assert len(named) > 15 and named - flags - {"--help", "--version"} == set()
    assert set(re.findall(r"`obligor ([a-z]+)", sentences())) <= set(group.commands)


def test_the_keys_that_messages_name_exist():
    schema, keys = study_schema(), {}
    for section in (schema, *schema["$defs"].values()):
        for key, entry in section.get("properties", {}).items():
            for name in re.findall(r"#/\$defs/(\w+)", str(entry)):
                keys.setdefault(key, set()).update(schema["$defs"][name].get("properties", ()))
    sections = "|".join(key for key, own in keys.items() if own)
    named = set(re.findall(rf"(?<![\w./])({sections})\.([a-z_]+)\b", sentences()))
    unknown = {pair for pair in named if pair[1] not in {*keys[pair[0]], "csv", "yaml", "py"}}
    assert len(named) > 25 and unknown == set()


def test_the_reading_settings_that_messages_name_can_be_given_to_read():
    named = set(re.findall(r"--read ([a-z_]+)=", sentences())) | {
        node.args[0].value
        for node in nodes("how_to_set")
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "how_to_set"
        if isinstance(node.args[0], ast.Constant)
    }
    assert len(named) > 6 and named <= {*Source.model_fields, "categorical"}
