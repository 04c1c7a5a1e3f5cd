"""Read users' files into plain arrays, or say why a file cannot be read and what would settle it.

Bytes become text (`source`) or named arrays (`containers`). Text and sheets become one `Table`
(`delimited`, `sheets`, `layout`, `rows`, `cells`), whose headers (`labels`) say what each column
holds and in what unit (`quantities`, `parts`). Each kind of file then picks the columns it needs.
"""

from pilotbeam._readers.calibration import Calibration, read_calibration
from pilotbeam._readers.containers import read_arrays
from pilotbeam._readers.options import FileOptions
from pilotbeam._readers.paths import Trace
from pilotbeam._readers.positions import ElementPositions, read_positions
from pilotbeam._readers.responses import Responses, read_responses
from pilotbeam._readers.samples import read_samples
from pilotbeam._readers.source import read_text
from pilotbeam._readers.traces import read_trace
from pilotbeam._readers.weights import read_weights

__all__ = [
    "Calibration",
    "ElementPositions",
    "FileOptions",
    "Responses",
    "Trace",
    "read_arrays",
    "read_calibration",
    "read_positions",
    "read_responses",
    "read_samples",
    "read_text",
    "read_trace",
    "read_weights",
]
