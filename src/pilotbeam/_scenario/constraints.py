"""What one end's beams must keep to: a limit on ambiguity, quiet zones and nulls."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from pilotbeam._scenario import values
from pilotbeam._scenario.model import Section


def _correlation_limit(value: Any) -> float | str:
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    if not (values.is_number(value) and 0 < value <= 1):
        raise ValueError('Give "auto", or a number above 0 and at most 1')
    return float(value)


class Ambiguity(Section):
    max_correlation: Annotated[float | Literal["auto"], PlainValidator(_correlation_limit)] = "auto"
    resolution: Annotated[
        float | None, values.optional(values.number(1e-6, 180, "an angle in degrees"))
    ] = None


class Attenuate(Section):
    azimuth: Annotated[values.AzimuthZone, Field(examples=["[30, 60]"])]
    elevation: values.MaybeElevation = None
    db: Annotated[float, PlainValidator(values.number(0, 100, "decibels")), Field(examples=["20"])]


class Null(Section):
    azimuth: Annotated[values.Angle, Field(examples=["-40"])]
    elevation: Annotated[
        float | None, values.optional(values.number(-90, 90, "one angle in degrees"))
    ] = None
