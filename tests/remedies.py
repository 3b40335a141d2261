"""Follow the setting that a refusal names, wherever in the tests a file is refused."""

import re
import shlex
from functools import wraps

from obligor.conf.errors import InputError
from obligor.tasks.reading import table

_SETTING = r"--read ('[^']*'|[^\s)]+)"
_PLACEHOLDERS = {"N", "NAME", "WORD", "FORMAT"}


def settings_in(message):
    """Return each `--read KEY=VALUE` that a message offers, as it would reach the command."""
    return [shlex.split(setting)[0] for setting in re.findall(_SETTING, message)]


def promised(message):
    """Return the first setting that is offered with a value, and under no condition."""
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", message):
        for setting in [] if re.search(r"\b[Ii]f\b", sentence) else settings_in(sentence):
            key, _, value = setting.partition("=")
            if value not in _PLACEHOLDERS:
                return {key: value}
    return None


def follow_every_remedy():
    """Make a refused reading fail its test, unless the setting that it names ends the refusal."""
    read = table.read_with_notes

    @wraps(read)
    def checked(source, *arguments, **keywords):
        try:
            return read(source, *arguments, **keywords)
        except InputError as refusal:
            if setting := promised(str(refusal)):
                try:
                    read(source.replace(**setting), *arguments, **keywords)
                except InputError as again:
                    assert str(again) != str(refusal), f"{setting} does not end: {refusal}"
            raise

    table.read_with_notes = checked
