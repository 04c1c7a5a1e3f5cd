"""Size limits. Each is checked before the memory it guards is taken."""

import contextlib
import math
import os
from pathlib import Path

from pilotbeam._errors import InputError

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


def check_memory(key: str, count: int, each: int) -> None:
    """Refuse so many items of so many bytes if the machine, container or process has no room."""
    room = math.inf
    with contextlib.suppress(ImportError, OSError, ValueError):  # not every system has all three
        import resource

        room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            room = min(room, allowed)
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if count > (most := max(0.8 * room // each, 1) if room < math.inf else room):
        raise InputError(
            f"{key}: {count:,} may take {count * each / 1e9:.1f} GB, and there are "
            f"{room / 1e9:.1f} GB in all. Use at most {most:,.0f}."
        )
