"""A whole request, in Python or in a TOML file: the two ends, the objective and the constraints."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import Field, PlainValidator, model_validator

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.band import Band
from pilotbeam._arrays.region import Interval
from pilotbeam._arrays.users import Crowd
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario import values
from pilotbeam._scenario.book import Book, check_patterns, with_power_reports
from pilotbeam._scenario.checks import check_distance, check_end, check_size, check_zone
from pilotbeam._scenario.constraints import Ambiguity, Attenuate, Null
from pilotbeam._scenario.end import BEAM_KEYS, End
from pilotbeam._scenario.hardware import Hardware
from pilotbeam._scenario.kinds import end_from
from pilotbeam._scenario.measured import Patterns
from pilotbeam._scenario.mirror import check_beam_keys, terms_of
from pilotbeam._scenario.model import LATER, KeyProblem, Section
from pilotbeam._scenario.radio import Radio, check_radio
from pilotbeam._scenario.subcarriers import Subcarriers, with_carrier
from pilotbeam._scenario.users import (
    UserKeys,
    at_carrier,
    check_users,
    crowd_of,
    in_degrees,
    in_terms_of,
)

Objective = Literal["aod", "aoa", "joint", "position"]


class Quiet(NamedTuple):
    """An attenuated zone, or a null, for which `db` is None."""

    key: str
    azimuth: Interval | float
    elevation: Interval | float
    db: float | None


class Track(Section):
    interval: Annotated[float, PlainValidator(values.number(1e-9, 1e4, "seconds"))] = 0.01
    search: values.MaybeAzimuthRange = None
    search_elevation: values.MaybeElevation = None
    beam_table: Annotated[int | None, values.optional(values.whole(2, MAX_BEAMS))] = None
    steer_rx: Annotated[bool, LATER] = False


class Scenario(Section):
    """What to design beams for. The arguments are the keys of a scenario file.

    Sections other than `tx` and `rx` are given as dicts:

    >>> from pilotbeam import ULA
    >>> link = Scenario(tx=ULA(30, azimuth=(-5, 5)), beams=5, ambiguity={"max_correlation": 0.6})
    >>> link.replace({"tx.elements": 64}, snr_db=10).tx.elements
    64
    """

    objective: Objective = "aod"
    beams: values.MaybeBeams = None
    snr_db: Annotated[float, PlainValidator(values.number(-100, 200, "decibels"))] = 0.0
    time_limit: Annotated[float, PlainValidator(values.number(0.01, 1e6, "seconds"))] = 30.0
    recovery: Literal["tolerant", "dft", "bendel-mickey"] = "tolerant"
    seed: Annotated[int, PlainValidator(values.whole(0, 2**53))] = 0

    tx: Annotated[
        End,
        PlainValidator(end_from),
        Field(examples=['{array = "ula", elements = 30, azimuth = [-5, 5]}']),
    ]
    rx: Annotated[End | None, values.optional(end_from)] = None
    ambiguity: Ambiguity = Ambiguity()
    attenuate: tuple[Attenuate, ...] = ()
    null: tuple[Null, ...] = ()
    hardware: Hardware = Hardware()
    radio: Radio = Radio()
    track: Track = Track()
    band: Annotated[Subcarriers | None, LATER] = None
    user: Annotated[tuple[UserKeys, ...], LATER] = ()

    if TYPE_CHECKING:  # sections may be given as dicts

        def __init__(self, **keys: Any) -> None: ...

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> "Scenario":
        """A copy with keys changed. Dotted names reach into sections: "tx.elements"."""
        return Scenario(**changed(self._given(), {**(changes or {}), **keys}))

    @model_validator(mode="before")
    @classmethod
    def _with_implied_keys(cls, keys: Any) -> Any:
        return with_carrier(with_power_reports(keys)) if isinstance(keys, dict) else keys

    @cached_property
    def _book(self) -> Book | None:
        return Book.of(self.tx, self.hardware)

    @property
    def _ends(self) -> dict[str, End]:
        return {"tx": self.tx} | ({} if self.rx is None else {"rx": self.rx})

    @cached_property
    def _band(self) -> Band | None:
        return None if self.band is None else self.band._between(self._ends)

    def _standalone(self) -> dict[str, Any]:
        keys = super()._standalone()
        if self._band is not None:
            keys["band"]["carrier_hz"] = self._band.carrier_hz
            for name, end in self._ends.items():
                keys[name] |= end._in_band(self._band)
        return keys | {"hardware": self.hardware._inline(self.tx._antennas.elements)}

    @classmethod
    def _hint(cls, key: str) -> str:
        if key == "file" or key in End.model_fields:
            return "It belongs in the section [tx] or [rx]."
        if key in Subcarriers.model_fields:
            return "It belongs in the section [band]."
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Section) and key in type(field.default).model_fields:
                return f"It belongs in the section [{name}]."
        return super()._hint(key)

    @property
    def _angles(self) -> str:
        """The objective in terms of the angles that it needs."""
        return self.objective.replace("position", "aod")

    @property
    def _placed(self) -> list[bool]:
        """Which of the users have a place."""
        return [user.position_m is not None for user in self.user]

    @property
    def _swept(self) -> bool:
        """Whether the receiver has one chain, and beams of its own."""
        return self.rx is not None and self.rx.beams is not None

    @property
    def _steered(self) -> bool:
        """Whether a tracker turns the receiver's beams or subarrays."""
        return self._swept or bool(self.track.steer_rx and self.rx and self.rx.rf_chains)

    @property
    def _analog(self) -> bool:
        """Whether either end's beams are set by phase shifters."""
        return "analog" in (self.hardware.kind, self.rx and self.rx.hardware.kind)

    @cached_property
    def _mirror(self) -> "Scenario":
        """With the ends exchanged, for a swept receiver. Element errors are the transmitter's."""
        assert self.rx is not None
        own = {key: getattr(self.rx, key) for key in BEAM_KEYS}
        own["ambiguity"] = self.rx.ambiguity or Ambiguity(
            max_correlation=self.ambiguity.max_correlation
        )
        bare = {key: End.model_fields[key].default for key in (*BEAM_KEYS, "rf_chains")}
        errors = {"element_error_deg": 0.0, "element_error_db": 0.0}
        own["tx"] = self.rx.model_copy(update=bare)
        own["rx"] = self.tx.model_copy(update={"beams": self.beams or self.tx._antennas.elements})
        own["objective"] = {"aod": "aoa", "aoa": "aod"}.get(self._angles, "joint")
        own["user"] = ()
        own["radio"], own["track"] = self.radio.model_copy(update=errors), Track()
        if self.rx.hardware.kind != "digital" or isinstance(self.rx, Patterns):
            own["recovery"] = "tolerant"
        mirror = self._varied(own)
        vars(mirror).update(_mirror=self, _is_mirror=True)
        return mirror

    @cached_property
    def _is_mirror(self) -> bool:
        """If so, its `tx` is the real receiver, whose beams run slowest in a sounding."""
        return False

    def _varied(self, keys: dict[str, Any]) -> "Scenario":
        """A copy with other keys, which are not checked."""
        varied = self.model_copy(update=keys)
        for cached in vars(varied).keys() - Scenario.model_fields.keys():
            del vars(varied)[cached]
        return varied

    def model_post_init(self, context: Any, /) -> None:
        for key in ("rf_chains", "combiner"):
            if getattr(self.tx, key) is not None:
                raise KeyProblem(f"tx.{key}", "describes a receiver. Move it to [rx].")
        check_beam_keys(self.tx, self.rx)
        if self.track.steer_rx and (self.rx is None or self.rx.combiner is not None):
            raise KeyProblem("track.steer_rx", "turns subarrays. Set rx.rf_chains, or remove it.")
        self._place_users()
        self._check()
        if self._swept:
            with terms_of(mirrored=True):
                self._mirror._check()

    def _given(self) -> dict[str, Any]:
        return super()._given() | {"tx": self.tx._stated}

    @cached_property
    def _crowd(self) -> Crowd | None:
        """The prior of the users, if any are listed. `tx` then has the hull of their ranges."""
        return None

    def _alone(self, number: int) -> "Scenario":
        """As one user knows it: with its own range and SNR, and a place's typical distance."""
        assert self._crowd is not None
        user, snr_db = self._crowd.users[number], self.user[number].snr_db
        keys = in_degrees(user.box)
        keys["azimuth"] = self.user[number].azimuth or keys["azimuth"]  # on its own turn
        if user.place is not None and self._crowd.per_metre:
            keys["distance_m"] = 1 / float(user.curvature @ [1, *user.box.centre])
        tx = self.tx.model_copy(update=keys)._tuned(self._band)
        del vars(tx)["_as_stated"]
        own = {"tx": tx, "user": (), "snr_db": self.snr_db if snr_db is None else snr_db}
        return self._varied(own | {"objective": self._angles})

    @property
    def _ranges(self) -> list[End]:
        """The transmitter over each user's range."""
        return [self._alone(number).tx for number in range(len(self.user))] or [self.tx]

    def _place_users(self) -> None:
        vars(self)["tx"] = tx = self.tx._stated
        for name, end in self._ends.items():
            if not (end.azimuth or (self.user and name == "tx")):
                raise KeyProblem(f"{name}.azimuth", "missing. Add it, such as azimuth = [-5, 5].")
        check_users(self.user, tx, self.objective, has_band=bool(self.band))
        if not self.user:
            return
        crowd = crowd_of(self.user, tx, self.snr_db)
        try:
            vars(self)["tx"] = tx._over(**in_degrees(crowd))
        except KeyProblem as error:
            raise KeyProblem(
                "user" if error.key == "azimuth" else f"tx.{error.key}", error.problem
            ) from None
        carrier = self._band.carrier_hz if self._band else self.tx._carrier_hz
        vars(self)["_crowd"] = at_carrier(crowd, self.tx, carrier)

    def _check(self) -> None:
        measures_aoa = self.objective in ("aoa", "joint")
        if measures_aoa and self.rx is None:
            raise KeyProblem(
                "objective",
                f'"{self.objective}" needs a receive array. Add an [rx] section, or use "aod".',
            )
        if self.objective != "aoa" and self.beams == 1:
            raise KeyProblem(
                "beams", "one beam cannot tell the AoD from the unknown path gain. Use 2 or more."
            )
        if self.recovery == "bendel-mickey" and (self.hardware.kind != "digital" or self._book):
            raise KeyProblem("recovery", "rotates digital beams only. Remove it for any others.")
        check_patterns(self.tx, self.rx, self.hardware, self.radio)
        if self._book is not None and (self.beams or 0) > len(self._book.names):
            size = len(self._book.names)
            raise KeyProblem("beams", f"the book has only {size} to choose from. Use at most that.")
        if self.band is not None and self.radio.report != "complex":
            raise KeyProblem(
                "band",
                "power reports and measured patterns have no phase to read a delay from. Remove "
                "[band]: a power that is averaged over the subcarriers is one report.",
            )
        for name, end in self._ends.items():
            vars(self)[name] = end = end._tuned(self._band)
            if end.distance_m:
                check_distance(name, end)
        for number, own in enumerate(self._ranges):
            with in_terms_of(self.user, number):
                check_end("tx", own, measured=self.objective != "aoa")
                for zone in self._quiet():
                    check_zone(zone.key, zone.azimuth, zone.elevation, own)
        if self._crowd is not None:
            check_size("user", Manifold(self.tx._antennas, self._crowd))
        if self.rx is not None:
            check_end("rx", self.rx, measured=measures_aoa)
        check_radio(self.radio, self.tx, self.rx, self.beams, self._angles)
        for i, null in enumerate(self.null):
            if null.elevation is None and isinstance(self.tx.elevation, tuple):
                raise KeyProblem(
                    f"null[{i}].elevation", "missing. With two angles, a null needs both."
                )

    def _quiet(self) -> list[Quiet]:
        """The attenuated zones, then the nulls. Their elevation is the range's by default."""

        def quiet(key: str, zone: Attenuate | Null, db: float | None) -> Quiet:
            elevation = self.tx.elevation if zone.elevation is None else zone.elevation
            return Quiet(key, zone.azimuth, elevation, db)

        zones = [quiet(f"attenuate[{i}]", zone, zone.db) for i, zone in enumerate(self.attenuate)]
        return zones + [quiet(f"null[{i}]", null, None) for i, null in enumerate(self.null)]


def changed(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested keys with dotted changes applied. A number indexes a list: "attenuate.0.db"."""
    result = dict(keys)
    for name, value in changes.items():
        result = _with(result, name.replace("[", ".").replace("]", "").split("."), value, name)
    return result


def _with(node: Any, path: list[str], value: Any, name: str) -> Any:
    if not path:
        return value
    head, *rest = path
    if isinstance(node, Section):
        node = node._given()
    if isinstance(node, list | tuple) and head.isdigit() and int(head) < len(node):
        items = list(node)
        items[int(head)] = _with(items[int(head)], rest, value, name)
        return items
    if head.isdigit() or not isinstance(node, dict | None):
        raise KeyProblem(name, f"there is no {head} to change there. Check the key's name.")
    node = node or {}
    return node | {head: _with(node.get(head), rest, value, name)}
