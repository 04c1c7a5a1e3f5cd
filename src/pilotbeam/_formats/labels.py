"""What a column's header says: its words, the numbers in it, and its unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from pilotbeam._formats.vocabulary import (
    FOREIGN_UNITS,
    PLAIN,
    QUANTITIES,
    SCALES,
    TWO_FACED,
    UNITS,
    WORDS,
)

WEAK_UNITS = ("s", "m", "linear")
"""Units that may be mere letters, as in S21, and so yield to any other."""

_QUANTITIES = frozenset(QUANTITIES.values())
_MEANINGS = frozenset(WORDS.values())
_NUMBER = r"\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_COMPONENT = r"(Theta|Phi|L3[XY]|[LR]HCP|Total)"
_FACTOR = re.compile(
    rf"[(\[]\s*(?:[x×*]?\s*(?P<times>{_NUMBER})\s*[x×*·]?\s*(?P<after>[^\W\d_]+)"
    rf"|(?P<before>[^\W\d_]+)0?\s*/\s*(?P<over>{_NUMBER}))\s*[)\]]"
)
_RESPELLINGS = [
    (re.compile(pattern), spelling)
    for pattern, spelling in (
        (r"^\|(.*)\|\s*(\^|\*\*)\s*2", r"power linear \1"),
        (r"^\|(.*)\|", r"abs \1"),
        (r"(?<=[Vv])\s*/\s*m(?![a-zA-Z])|(?<=W)\s*/\s*(m\^?2|sr)", ""),
        (r"dB\s*\(([mμu]?[VW])\)", r"dB\1"),
        (r"d[Bb](10|20)(?=\W|$)", " db "),
        (r"dB(ic?|[mμu]?V|m|W|FS|c|d|r|sm)?(?![a-z])", lambda m: f" {m[0].lower()} "),
        (r"(?<![a-zA-Z])([kmμunp][VW])(?![a-zA-Z])", lambda m: m[0].lower()),
        (r"[(\[]\s*W\s*[)\]]|(?<=[a-z\d])[_ ]W$", " watts "),
        (r"(?i)(?<=power)[_ ]w(?![a-z])", " watts "),
        (r"(?i)ao([ad])", r" ao\1 "),
        (r"(?i)(?<![a-z])zo([ad])", r" zenith ao\1 "),
        (r"(?i)(?<![a-z])eo([ad])", r" elevation ao\1 "),
        (rf"(?<![a-zA-Z])(?:rE|[eE]_?|(?<=\()(?i:re))(?i:{_COMPONENT})", r" field \1 "),
        (rf"^(?=(?:Realized)?(?:Gain|Dir){_COMPONENT} \[\])", "linear "),
        (rf"(?:Realized)?(?:Gain|Dir){_COMPONENT}", r" power field \1 "),
        (r"(?i)reali[sz]ed[\s_-]*gain", " power gain "),
        (r"(?i)sub[\s_-]carrier", "subcarrier"),
        (r"(?i)L3([XY])", r" \1 "),
        (r"(?i)half[\s_-]*(wavelengths?|lambdas?|wl|λ)", " (λ/2) "),
        (r"(?i)(?<![(\[a-z])(λ|lambda)0?\s*/\s*(\d+)$", r" (λ/\2) "),
        (r"[(\[]in[)\]]|_in$", " inch"),
        (r"(?i)a\.u\.?", " au "),
        ("∠", " phase "),
    )
]
# Arithmetic in a header changes the values, so that its unit is not theirs.
_ARITHMETIC = re.compile(
    r"""^-(?=[^\W\d]) | [(\[] - (?=\s*[^\W\d])    # a sign: -phase, (-dB)
      | ^1 \s* / (?=\s*[^\W\d])                   # a reciprocal
      | (?: \^ | \*\* ) \s* -?\d+ | √             # a power or a root
      | (?<![a-zA-Z]) x \s* 10+ (?!\d)            # a power of ten
      | (?<!\d) [×*/] \s* -?\d+                   # a factor
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Label:
    """A header such as `Phase 12 (°)`: the words {"phase"}, the numbers (12,), the unit "deg"."""

    text: str
    words: frozenset[str]
    numbers: tuple[int, ...]
    unit: str | None
    scale: float | None = None
    """The size of the written unit in `unit`, where it has one: 0.001 for mV, 0.5 for λ/2."""
    foreign_unit: str | None = None  # what stands for a unit but is none that can be converted
    settings: tuple[tuple[str, str], ...] = ()
    """Variables and their values, such as ("Freq", "28GHz")."""
    marks: tuple[str, ...] = ()  # symbols and further units, which no reader understands
    is_complex: bool = False  # whether the file gives the column as complex, even if like 1+0j
    is_variable: bool = False  # whether the column was made of other headers' settings

    def has(self, *words: str) -> bool:
        return not self.words.isdisjoint(words)

    @property
    def is_known(self) -> bool:
        """Whether the header names a quantity that some reader uses."""
        return not self.words.isdisjoint(_QUANTITIES)

    @property
    def is_unit(self) -> bool:
        """Whether the header is a unit and nothing else."""
        return self.unit is not None and not self.words - TWO_FACED and not self.numbers

    @property
    def telling(self) -> frozenset[str]:
        """The words that may bear on its meaning."""
        return self.words - PLAIN

    def as_written(self, word: str) -> str:
        """One of its words in the header's own spelling."""
        return next((token for token in _tokens(self.text) if WORDS.get(token) == word), word)

    @property
    def unknown(self) -> frozenset[str]:
        """The words that no reader understands."""
        return self.telling - _MEANINGS


def parse_label(text: str) -> Label:
    """Read a header in any letter case, with words and unit joined in any of the usual ways."""
    typography = str.maketrans({"²": "^2", "⁻": "^-", "−": "-", "–": "-", "—": "-"})
    spelt = re.sub("Â?[°º˚]|¡|ø", " deg ", text.strip()).translate(typography)
    spelt, settings = _without_settings(unicodedata.normalize("NFKC", spelt))
    return replace(_parsed(spelt), text=text.strip(), settings=settings)


@lru_cache(maxsize=1 << 15)  # Finding a table's header looks at each cell several times.
def _parsed(spelt: str) -> Label:
    # Ten times the logarithm of a field is half its level in decibels.
    foreign = re.findall(r"dB10(?=\(rE)|dB20(?=\((?:Realized|Gain|Dir))", spelt)
    for pattern, spelling in _RESPELLINGS:
        spelt = pattern.sub(spelling, spelt)
    spelt, factor = _without_factor(spelt)
    foreign += [match[0].replace(" ", "") for match in _FACTOR.finditer(spelt) if _unit_in(match)]
    foreign += _ARITHMETIC.findall(spelt)
    # In `[m V]`, the first letter may be a prefix or a unit of its own.
    loose_prefix = r"(?<=[(\[])\s*[GMkcmμunp]\s+(?:V|W|m|s|rad|deg|db)\s*(?=[)\]])"
    foreign += re.findall(loose_prefix, spelt)
    tokens = _tokens(rest := _ARITHMETIC.sub(" ", spelt))
    units = [token for token in tokens if token in UNITS]
    strong = [token for token in units if UNITS[token] not in WEAK_UNITS]
    scaled = [token for token in units if token in SCALES]
    written = (strong or scaled or units or [""])[-1]
    foreign += [token for token in tokens if token in FOREIGN_UNITS]
    named = [x for x in tokens if x in WORDS or x in TWO_FACED or not (x in UNITS or x.isdecimal())]
    words = {WORDS.get(token, token) for token in named}
    if not strong:
        foreign += _unknown_unit(spelt, words)
    unit = UNITS.get(written)
    if "power" in words and unit == "linear" and written in SCALES:
        foreign.append(written)  # volts, of a power
    if unit == "watts":
        unit, words = "linear", words | {"power"}
    return Label(
        text=spelt,
        words=frozenset(words),
        numbers=tuple(int(token) for token in tokens if token.isdecimal()),
        unit=unit,
        scale=SCALES.get(written) if factor is None else factor * SCALES.get(written, 1.0),
        foreign_unit=foreign[0] if foreign else None,
        marks=(*_symbols(rest), *_further_units(rest, units, written)),
    )


def _without_settings(text: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    # HFSS writes the variables of a sweep after each quantity: Freq='28GHz' Phi='0deg'.
    setting = r"([\w$]+)\s*=\s*'([^']*)'"
    settings = re.findall(setting, text)
    text = re.sub(setting, "", text).rstrip()
    hertz = r"(?i)(?:f(?:req)?\s*=\s*)?(?<![\d.])(\d+(?:[.p]\d+)?)\s*([kmgt]hz)"
    if frequency := re.search(hertz, text):
        settings.append(("Freq", frequency[1].replace("p", ".") + frequency[2]))
        text = re.sub(hertz, " ", text, count=1)
    return text, tuple(settings)


def _without_factor(text: str) -> tuple[str, float | None]:
    """The header less the number in a unit such as (0.1 mm) or (λ/2), and that number."""
    match = _FACTOR.search(text)
    number = float(match["times"] or match["over"]) if match else 0
    if not (match and number) or UNITS.get(_unit_in(match)) in (None, "db", "watts"):
        return text, None
    return text.replace(match[0], f" {_unit_in(match)} "), number if match["times"] else 1 / number


def _unit_in(factor: re.Match[str]) -> str:
    word = str(factor["after"] or factor["before"]).lower()
    return word if word in UNITS else ""


def _unknown_unit(text: str, words: set[str]) -> list[str]:
    """What stands in a header's last brackets, if that is not understood and may be its unit.

    A remark such as (turntable) or [J2] is left to be reported as a word, where the values can
    show the unit. Those of a length or a time cannot.
    """
    bracketed = re.search(r"(?:\[([^\[\]]+)\]|(?<=[\s_])\(([^()]+)\))[\s\d_-]*$", text)
    inside = (bracketed[1] or bracketed[2]).strip() if bracketed else ""
    known = (x in WORDS or x in UNITS or x in PLAIN or x.isdecimal() for x in _tokens(inside))
    if not bracketed or all(known):
        return []
    is_remark = bracketed[2] or re.fullmatch(r"[^\W\d]+\s*\d+", inside)
    needs_unit = words & {"x", "y", "z", "position", "delay", "time", "frequency"}
    unit_stem = r"(?i)deg|rad(?:ian|s|$)|arc|bel|volt|watt|bit|rev|wave|unit"
    return [] if is_remark and not (needs_unit or re.search(unit_stem, inside)) else [inside]


def _tokens(text: str) -> list[str]:
    found = re.findall(r"[0-9]{1,9}|[^\W\d_]+|(?<=[\w\s(\[])%", text)
    return [part for token in found for part in _split(token)]


def _split(token: str) -> list[str]:
    lower = token.lower()
    if lower in WORDS or lower in UNITS:
        return [lower]
    # Headers that run their words together, as they do once upper-cased.
    run_together = (
        r"(aod|aoa|azimuth|az|elevation|theta|phi|angle|magnitude|mag|amplitude|gain|phase|delay|time"
        r"|element|pos|x|y|z)(az|azimuth|el|elevation|zenith|deg|rad|db|lin|linear|ns|ms|mm|id|index"
        r"|pos|x|y|z)"
    )
    if compound := re.fullmatch(run_together, lower):
        return list(compound.groups())
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", token).lower().split()


def _symbols(header: str) -> list[str]:
    """The signs that may bear on the meaning, as in w*, and prefixes that are read as milli."""
    header = header.strip()
    if len(header) > 1 and header[0] == header[-1] and header[0] in "'\"":
        header = header[1:-1]
    mega = [] if header.isupper() else re.findall(r"(?<![a-zA-Z])M[VvWwm](?![a-zA-Z])", header)
    symbol = r"""[^\w\s.,:;()\[\]{}<>|#/=@&$%+±~\\-]"""
    hermitian = r"(?<=^[aAwW])_?H$"
    return [*re.findall(symbol, header), *re.findall(hermitian, header), *mega]


def is_s_parameter(header: str) -> bool:
    return re.search(r"(?i)(?<![a-z])s(?=[\s_(]*\d|[\s_-]*param)", header) is not None


def _further_units(header: str, units: Sequence[str], written: str) -> list[str]:
    """Those of a header's `units` that the one it is read in, `written`, does not account for."""
    size = re.escape(written)
    squared = re.findall(rf"(?i)[(\[]\s*({size}[\s·]+{size})\s*[)\]]", header) if written else []
    harmless = (*WORDS, "lin", "linear", "s" * is_s_parameter(header))
    return squared + [x for x in units if UNITS[x] != UNITS[written] and x not in harmless]
