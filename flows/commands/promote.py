"""`obligor promote`."""

from typing import Annotated

import typer

from ...conf.errors import InputError
from . import WorkspaceOption, app

_LONGEST_REASON = 2000


@app.command()
def promote(
    name: Annotated[str, typer.Argument(help="The registered model.")],
    version: Annotated[str, typer.Argument(help="A version's number, or `candidate`.")],
    reason: Annotated[str, typer.Option(help="Why, for the record.")],
    by: Annotated[str, typer.Option(help="Who decided, if not you. You are recorded too.")] = "",
    workspace: WorkspaceOption = None,
) -> None:
    """Make a version the champion, and record who, when and why. Also the way to roll back."""
    if not reason.strip() or len(reason) + len(by) > _LONGEST_REASON:
        raise InputError(f"--reason: say why, in up to {_LONGEST_REASON:,} characters.")
    from ...tasks.tracking.loading import open_registry

    registry = open_registry(workspace)
    from ...tasks.tracking import promotion  # It imports MLflow, so it follows the activation.

    print(promotion.promote(registry, name, version, reason.strip(), by.strip()))
