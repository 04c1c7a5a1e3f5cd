"""The [band] section: the subcarriers on which each beam is heard."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from pilotbeam._arrays.band import Band
from pilotbeam._limits import MAX_SUBCARRIERS
from pilotbeam._readers.columns.frequencies import hertz
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import KeyProblem, Section

# No subcarrier lies further from the carrier than this share of it.
_WIDEST = 0.5


def _offsets(value: Any) -> tuple[float, ...]:
    offsets = values.numbers(float)(value)
    if not (offsets.ndim == 1 and 2 <= len(offsets) <= MAX_SUBCARRIERS):
        raise ValueError(f"Give a list of 2 to {MAX_SUBCARRIERS} offsets from the carrier")
    if not np.isfinite(offsets).all() or not np.diff(np.sort(offsets)).min() >= 1:
        raise ValueError("Give finite offsets in hertz, each of them once")
    return tuple(offsets.tolist())


class Subcarriers(Section):
    carrier_hz: values.MaybeFrequency = None
    spacing_hz: Annotated[float | None, values.optional(values.number(1, 1e13, "hertz"))] = None
    subcarriers: Annotated[int | None, values.optional(values.whole(2, MAX_SUBCARRIERS))] = None
    offsets_hz: Annotated[tuple[float, ...] | None, values.optional(_offsets)] = None

    def model_post_init(self, context: Any, /) -> None:
        for key, example in [("spacing_hz", "120e3"), ("subcarriers", "264")]:
            if self.offsets_hz is None and getattr(self, key) is None:
                raise KeyProblem(key, f"missing. Add it, such as {example}, or list offsets_hz.")
            if self.offsets_hz is not None and getattr(self, key) is not None:
                raise KeyProblem(key, "cannot be combined with offsets_hz. Remove one of them.")

    def _between(self, ends: Mapping[str, End]) -> Band:
        """Its numbers, about the carrier that it and the ends agree on."""
        stated = {"band.carrier_hz": self.carrier_hz}
        stated |= {f"{name}.frequency_hz": end._carrier_hz for name, end in ends.items()}
        source = next((key for key in stated if stated[key]), "band.carrier_hz")
        if (carrier := stated[source]) is None:
            raise KeyProblem(source, "missing. Add it, such as carrier_hz = 28e9.")
        for name, end in ends.items():
            if end._carrier_hz and not end._serves(carrier):
                raise KeyProblem(
                    source,
                    f"it is {hertz(carrier)}, but {name}.frequency_hz is {hertz(end._carrier_hz)}. "
                    "Make them equal. For a band that is not centred on the array's frequency, "
                    "list band.offsets_hz.",
                )
        offsets = np.array(self.offsets_hz)
        if self.subcarriers and self.spacing_hz:
            offsets = self.spacing_hz * (np.arange(self.subcarriers) - (self.subcarriers - 1) / 2)
        if (reach := np.abs(offsets).max()) > _WIDEST * carrier:
            raise KeyProblem(
                "band.offsets_hz" if self.offsets_hz else "band.spacing_hz",
                f"a subcarrier lies {hertz(reach)} from the carrier of {hertz(carrier)}, which is "
                "more than half of it. Give both in hertz, and count offsets from the carrier.",
            )
        offsets.flags.writeable = False
        return Band(carrier, offsets)


def with_carrier(keys: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys, with the band's carrier as the frequency of tables that name none."""
    band = keys.get("band")
    carrier: Any = (
        band.get("carrier_hz") if isinstance(band, dict) else getattr(band, "carrier_hz", 0)
    )
    for name in ("tx", "rx") if values.is_number(carrier) and carrier >= 1e3 else ():
        if isinstance(end := keys.get(name), dict) and str(end.get("array")).lower() == "table":
            keys = keys | {name: {"frequency_hz": carrier} | end}
    return keys
