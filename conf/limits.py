"""Limits on input. Each lies well above real use, and past it the input is refused at once."""

COLUMNS = 10_000
CATEGORIES = 10_000
"""Distinct values of one text feature."""
LINE_BYTES = 16 * 2**20
UNPACKED_BYTES = 64 * 2**30
PACKING_RATIO = 300
"""Unpacked over packed size, once the content exceeds `SMALL_BYTES`."""
SMALL_BYTES = 64 * 2**20
SHEET_CELLS = 200_000_000
EXPRESSION_DEPTH = 100
EXPRESSION_BRACKETS = 25
"""Brackets and CASEs inside one another."""
EXPRESSION_CHARACTERS = 100_000
YAML_BYTES = 2 * 2**20
YAML_DEPTH = 50
YAML_VALUES = 200_000
"""Counted with every alias expanded."""
