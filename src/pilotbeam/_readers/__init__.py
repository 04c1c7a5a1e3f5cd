"""Read users' files into plain arrays, or say why a file cannot be read and what would settle it.

Each kind of file takes the cells that `_formats` found, and interprets them through `columns`.
"""

from pilotbeam._formats.containers import read_arrays
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.source import read_text
from pilotbeam._readers.elements.calibration import read_calibration, read_gain_codes
from pilotbeam._readers.elements.positions import read_positions
from pilotbeam._readers.elements.weights import read_weights
from pilotbeam._readers.scans.responses import read_responses
from pilotbeam._readers.soundings.samples import read_samples, read_soundings
from pilotbeam._readers.traces.paths import Trace
from pilotbeam._readers.traces.tables import read_trace

__all__ = [
    "FileOptions", "Trace", "read_arrays", "read_calibration", "read_gain_codes", "read_positions",
    "read_responses", "read_samples", "read_soundings", "read_text", "read_trace", "read_weights",
]  # fmt: skip
