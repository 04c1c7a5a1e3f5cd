"""Size limits. Each is checked before the memory it guards is taken."""

MAX_ELEMENTS = 16_384
# An array that is sparser than this has its positions in the wrong unit.
MAX_WAVELENGTHS_PER_ELEMENT = 30
MAX_BEAMS = 1_024
MAX_BOOK = 4_096
MAX_SUBCARRIERS = 32_768
MAX_FILE_BYTES = 1 << 29
MAX_FILE_VALUES = 50_000_000

# A cell is one beamwidth of a range, or one square beamwidth of a patch.
MAX_CELLS = 1_280
MAX_CELLS_TIMES_ELEMENTS = 1_280 * 1_024

# Long batches are worked through in parts of about so many values, which bounds the memory in use.
CHUNK_VALUES = 1 << 20
