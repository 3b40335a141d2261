"""Messages that name a command's flags, reworded for the keywords of its Python function."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ...conf.errors import InputError
from ...models.exhibits import Notice, Table

_READ = re.compile(r"""--read '?(\w+)=([^\s')]*[^\s').,;])'?""")
_FLAG = re.compile(r"""(?<![\w'-])--([a-z][a-z-]*[a-z])( (?="))?""")


def with_keywords(text: str) -> str:
    """Return the text with `--final-grade` as `final_grade=`, and `--read` as its dictionary."""
    text = _READ.sub(r'read={"\1": "\2"}', text)
    return _FLAG.sub(lambda flag: f"{flag[1].replace('-', '_')}=", text).replace("=: ", ": ")


def reworded(verdict: Sequence[Notice | Table]) -> list[Notice | Table]:
    return [replace(e, text=with_keywords(e.text)) if isinstance(e, Notice) else e for e in verdict]


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(with_keywords(str(error))) from None
