"""The sentences that tell the reader of a file how to apply its numbers."""

from pilotbeam._files.codes import Chip

_ARRAY = (
    "Rows are elements and columns are beams. An element at position p, in wavelengths, has the "
    "response exp(+j 2 pi p.u) toward the unit vector u."
)

CONVENTION = (
    f"Apply the weights as they are: the field is response^T w, with no conjugate. {_ARRAY}"
)

CONJUGATED = f"The weights are conjugated, for tools whose field is w^H response. {_ARRAY}"


def codes_convention(chip: Chip, dead: tuple[int, ...], *, conjugated: bool) -> str:
    direction = "delays" if conjugated else "advances"
    text = f"Phase code c {direction} the phase by c * {360 / 2**chip.phase_bits:g} degrees."
    text += f" {chip.law.in_words}"
    if dead:
        text += f" Switch off the dead elements: {' '.join(map(str, dead))}."
    return text
