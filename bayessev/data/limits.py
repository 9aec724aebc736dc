"""Sizes past which input is refused at once. Each lies well above real use."""

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_WORKBOOK_BYTES = 2**30  # A sheet is held whole, as Python objects.
MAX_WORKBOOK_CELLS = 50_000_000
MAX_PACKING_RATIO = 200  # Real tables pack 5 to 50 times.
PACKING_RATIO_FROM_BYTES = 100 * 2**20
MAX_COLUMNS = 5_000
MAX_CATEGORIES = 1_000
MAX_PARAMETERS = 2_000
MIN_LEVELS = 2
MAX_LEVELS = 10
MAX_EXPRESSION_LENGTH = 10_000
MAX_EXPRESSION_DEPTH = 100
