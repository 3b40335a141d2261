"""Every flag, key and setting that a message names exists."""

import ast
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import typer

from obligor.conf.schema import study_schema
from obligor.conf.source import Source
from obligor.flows import commands

ROOT = Path(__file__).parents[1]
NODES = [
    node
    for folder in ("conf", "models", "tasks", "flows")
    for file in (ROOT / folder).rglob("*.py")
    for node in ast.walk(ast.parse(file.read_bytes()))
]
SENTENCES = "\n".join(
    node.value
    for node in NODES
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value
)


def test_the_flags_and_commands_that_messages_name_exist():
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    group = typer.main.get_command(commands.app)
    options = [option for command in group.commands.values() for option in command.params]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", SENTENCES))
    assert len(named) > 15 and named - flags - {"--help", "--version"} == set()
    assert set(re.findall(r"`obligor ([a-z]+)", SENTENCES)) <= set(group.commands)


def test_the_keys_that_messages_name_exist():
    schema, keys = study_schema(), {}
    for section in (schema, *schema["$defs"].values()):
        for key, entry in section.get("properties", {}).items():
            for name in re.findall(r"#/\$defs/(\w+)", str(entry)):
                keys.setdefault(key, set()).update(schema["$defs"][name].get("properties", ()))
    sections = "|".join(key for key, own in keys.items() if own)
    named = set(re.findall(rf"(?<![\w./])({sections})\.([a-z_]+)\b", SENTENCES))
    unknown = {pair for pair in named if pair[1] not in {*keys[pair[0]], "csv", "yaml", "py"}}
    assert len(named) > 25 and unknown == set()


def test_the_reading_settings_that_messages_name_can_be_given_to_read():
    named = set(re.findall(r"--read ([a-z_]+)=", SENTENCES)) | {
        node.args[0].value
        for node in NODES
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "how_to_set"
        if isinstance(node.args[0], ast.Constant)
    }
    assert len(named) > 6 and named <= {*Source.model_fields, "categorical"}
