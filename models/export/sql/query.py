"""One SELECT from a table's raw columns to PD and grade."""

from collections.abc import Sequence
from contextlib import suppress

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from ....conf.errors import InputError, suggest
from ...model.model import Model
from ..formula.chain import source_column
from ..formula.writer import writing
from .chain import SqlChain
from .dialects import DIALECTS


def _table(name: str, dialect: str) -> exp.Table:
    """Parse a table's name. Anything other than catalog.schema.table is quoted as one name."""
    with suppress(SqlglotError):
        table = sqlglot.parse_one(name, DIALECTS[dialect].written_as or dialect, into=exp.Table)
        plain = all(isinstance(node, exp.Table | exp.Identifier) for node in table.walk())
        if plain and isinstance(table, exp.Table):
            return table
    return exp.table_(name, quoted=True)


def model_sql(model: Model, dialect: str, table: str, keep: Sequence[str] = ()) -> str:
    """Return a query for the id, the time, the columns in `keep`, PD, grade and capital PDs."""
    if dialect not in DIALECTS:
        raise InputError(f"--dialect: unknown dialect '{dialect}'. {suggest(dialect, DIALECTS)}")
    chain = SqlChain(dialect)
    with writing(model, chain, "SQL") as writer:
        outputs, about = writer.outputs(model, keep)
        keys = filter(None, [model.inputs.id, model.inputs.time, *keep])
        kept = {name: chain.name(source_column(name), name) for name in keys}
        query = chain.query(_table(table, dialect), kept | outputs)
    database, untried = DIALECTS[dialect], ""
    if not database.was_run:
        untried = (
            f"/* This SQL was never run on {database.title}. Compare its PDs with those of "
            "`obligor score` before use. */\n"
        )
    return f"{untried}/* {about} */\n{query}\n"
