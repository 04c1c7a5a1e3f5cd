"""Formats that are known but not read, so that a refusal can call them by name."""

import re
from collections.abc import Mapping
from typing import Any

_AS_CSV = "Export the numbers as CSV"
_UNPACK = "Unpack it first"
_AS_ARRAY = "Save the array with numpy.save"
_AS_FAR_FIELD = "Export each element's far field as .ffd, .ffs, .ffe or CSV"
_AS_TABLE = "Write its angles and complex fields as a CSV table"
_AS_PATHS = "Write its paths as a table with a row for each"

# Patterns for the start of a file.
SIGNATURES = {
    rb"# Created by Octave|Octave-1-[LB]": "in Octave's own format. Save it again with save -v7",
    rb"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as a plain .xlsx",
    rb"\x1f\x8b": f"compressed with gzip. {_UNPACK}",
    rb"BZh\d1AY": f"compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ": f"compressed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"(?s:.{257})ustar": f"a tar archive. {_UNPACK}",
    rb"%PDF": f"a PDF document. {_AS_CSV}",
    rb"\x89PNG": f"a PNG picture. {_AS_CSV}",
    rb"\xff\xd8\xff[\xdb\xe0\xe1]": f"a JPEG picture. {_AS_CSV}",
    rb"PAR1": f"a Parquet file. {_AS_CSV}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file. {_AS_CSV}",
    rb"SQLite format 3": f"an SQLite database. {_AS_CSV}",
    rb"TDSm": f"a LabVIEW TDMS file. {_AS_CSV}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_AS_ARRAY}",
    rb"SIMPLE  =": f"a FITS file. {_AS_ARRAY}",
    rb"RIFF(?s:.{4})WAVE": f"a WAV recording. {_AS_ARRAY}",
    rb"\x80[\x02-\x05][\x95\]}(c]": f"a Python pickle, which could run code. {_AS_ARRAY}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
    rb"(?i:\W*<(!doctype html|html))": f"an HTML page. {_AS_CSV}, or download the raw file",
    rb"\W*<\?xml": f"an XML document. {_AS_CSV}",
    rb"\$begin '": f"an Ansys project. {_AS_FAR_FIELD}",
    rb"CITIFILE": f"a CITIfile. {_AS_CSV}",
    rb"(?is:.*?##\s*File Type:\s*(Electric|Magnetic) near)": f"a FEKO near field. {_AS_FAR_FIELD}",
    rb"(?s:.*?NUMERICAL ELECTROMAGNETICS CODE)": f"the output of NEC. {_AS_TABLE}",
    rb"\s*begin_<parameters>": f"a Remcom UAN pattern. {_AS_TABLE}",
    rb"(?ims:.*?^HORIZONTAL\s+360\s*$)": f"an MSI Planet pattern, with no phase. {_AS_FAR_FIELD}",
    rb"(?ims:.*?^\s*#\s*[kmg]?hz\s+[syzgh]\s+(ri|ma|db)\b)": (
        "a Touchstone file, which holds network parameters against frequency. "
        "Write the values at one frequency as a CSV table"
    ),
}

# By a member of a ZIP archive.
MEMBERS = {
    r"xl/workbook\.bin": "a binary .xlsb workbook. Save it as .xlsx",
    r"content\.xml": "an OpenDocument (.ods) file. Save it as .xlsx or CSV",
    r"word/.*": f"a Word document. {_AS_CSV}",
    r"Index/.*\.iwa": "an Apple Numbers file. Export it as .xlsx or CSV",
    r".*data\.pkl": f"a PyTorch file, which could run code. {_AS_ARRAY}",
}

# Formats with no mark of their own. Their names count only once a file has proved unreadable.
SUFFIXES = {
    r"s\d+p|ts": "a Touchstone file. Write the values at one frequency as a CSV table",
    "cut|grd|sph": f"a TICRA GRASP field. {_AS_TABLE}",
    "msi|pln": f"an MSI Planet pattern, with no phase. {_AS_FAR_FIELD}",
    "uan|fz": f"a Remcom pattern. {_AS_TABLE}",
    "nec": f"a NEC model. {_AS_TABLE}",
    "aedtz?|hfss": f"an Ansys project. {_AS_FAR_FIELD}",
    "nfd": f"an HFSS near field. {_AS_FAR_FIELD}",
    "cst|ffm|ffp": f"one of CST's own files. {_AS_FAR_FIELD}",
    "cfx|fek|bof|efe|hfe": f"a FEKO model, result or near field. {_AS_FAR_FIELD}",
    "p2m": f"an output of Wireless InSite. {_AS_PATHS}",
    "sigmf-meta": "the description of a SigMF recording. Name its .sigmf-data file",
    "c?[su]c?(8|16)|ci(8|16)": "a recording of integer samples. Convert it to complex64",
    "pkl|pickle": f"a Python pickle, which could run code. {_AS_ARRAY}",
    "safetensors": f"a safetensors file. {_AS_ARRAY}",
    "ya?ml": f"a YAML file. {_AS_CSV}",
    "m|mlx|fig": "a MATLAB script or figure. Save its variables to a .mat file",
}


def described(marks: Mapping[Any, str], *texts: str | bytes) -> str | None:
    """What a file is and what to do with it, if one of the `texts` fits one of the `marks`."""
    fits = re.match if marks is SIGNATURES else re.fullmatch
    return next((what for mark, what in marks.items() for text in texts if fits(mark, text)), None)
