"""The sentences that tell the reader of a file how to apply its numbers."""

_ARRAY = (
    "Rows are elements and columns are beams. An element at position p, in wavelengths, has the "
    "response exp(+j 2 pi p.u) toward the unit vector u."
)

CONVENTION = (
    f"Apply the weights as they are: the field is response^T w, with no conjugate. {_ARRAY}"
)

CONJUGATED = f"The weights are conjugated, for tools whose field is w^H response. {_ARRAY}"


def codes_convention(phase_bits: int, gain_step_db: float | None, *, conjugated: bool) -> str:
    direction = "delays" if conjugated else "advances"
    phase = f"Phase code c {direction} the phase by c * {360 / 2**phase_bits:g} degrees."
    if gain_step_db is None:
        return f"{phase} Every channel is at full gain."
    return f"{phase} Gain code g attenuates by g * {gain_step_db:g} dB from full gain."
