"""Who may make a version the champion."""

from .section import Section


class Approval(Section):
    second_person: bool = False
    """Nobody may promote a version that they made, and none becomes champion by itself, not even
    the first. The rule stays with the registered model if the key is removed later."""
