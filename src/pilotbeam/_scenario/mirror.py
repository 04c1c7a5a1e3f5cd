"""A receiver that sweeps its beams is the transmitter of the same link, mirrored.

So the code that serves a transmitter serves it too, and only its messages need other words.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._scenario.end import BEAM_KEYS, End
from pilotbeam._scenario.model import KeyProblem

_OPPOSITES = {"tx": "rx", "AoD": "AoA", "aod": "aoa"}
_WORDS = _OPPOSITES | {b: a for a, b in _OPPOSITES.items()}
_WORDS |= {"radiate toward": "hear", "radiates the same toward": "hears the same from"}
_WORDS |= {"send almost nothing into": "hear almost nothing from"}
# Where a key of the scenario's own begins: in a dotted name, an index, an assignment or a header.
_KEY = re.compile(
    r"(?<![.\w])(?=(?:ambiguity|hardware)\.\w|(?:attenuate|null)\[|beams =)"
    r"|^(?=(?:beams|hardware)(?::|$))|(?<=\[)(?=(?:attenuate|hardware)\])"
)


def of_receiver(text: str) -> str:
    """A message or a key about the mirrored link, in the terms of the real one."""
    text = re.sub(rf"\b(?:{'|'.join(_WORDS)})\b", lambda word: _WORDS[word[0]], text)
    return re.sub("^weights:", "rx_weights:", _KEY.sub("rx.", text))


@contextmanager
def terms_of(mirrored: bool) -> Iterator[None]:
    """Reword the errors of a block, if it works on the mirrored link."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        if mirrored:
            error.args = tuple(map(of_receiver, error.args))
            if isinstance(error, KeyProblem):
                error.key, error.problem = error.args
        raise


def check_beam_keys(tx: End, rx: End | None) -> None:
    """Refuse the keys of a receiver's beams where there are no such beams."""
    for key in BEAM_KEYS:
        if key in tx._given():
            place = "above the first section" if key == "beams" else "without tx"
            raise KeyProblem(f"tx.{key}", f"unknown key. It belongs at the top, {place}.")
        if rx is not None and rx.beams is None and key in rx._given():
            raise KeyProblem(
                f"rx.{key}", "applies to a receiver that sweeps its beams. Add rx.beams, such as 3."
            )
    if rx is not None and rx.beams and (rx.rf_chains not in (None, 1) or rx.combiner is not None):
        raise KeyProblem(
            "rx.beams", "are swept by one chain, and are designed. Remove rf_chains and combiner."
        )
