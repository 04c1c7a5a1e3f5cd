"""Everything that users' programs may rely on, as lists of names."""

import dataclasses
import inspect

import typer

import pilotbeam
from pilotbeam._cli.commands import app
from pilotbeam._convex.certificate import Certificate
from pilotbeam._estimation.results import Paths
from pilotbeam._scenario import scenario
from pilotbeam._simulation.comparison import Curve
from pilotbeam._tracking.runs.report import TrackErrors

SECTIONS = [
    scenario.Ambiguity,
    scenario.Attenuate,
    scenario.Null,
    scenario.Hardware,
    scenario.Radio,
    scenario.Subcarriers,
    scenario.Track,
    scenario.UserKeys,
]


def members(thing):
    if inspect.isfunction(thing):
        return list(inspect.signature(thing).parameters)
    fields = (
        [field.name for field in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else []
    )
    own = [
        name
        for base in thing.__mro__
        if base.__module__.startswith("pilotbeam")
        for name in vars(base)
    ]
    names = {*fields, *getattr(thing, "model_fields", []), *own}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def public_surface():
    named = [getattr(pilotbeam, name) for name in pilotbeam.__all__ if name != "__version__"]
    surface = {
        thing.__name__: members(thing)
        for thing in [*named, *SECTIONS, Paths, Curve, Certificate, TrackErrors]
    }
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for parameter in command.params for flag in parameter.opts)
        surface[f"pilotbeam {name}"] = sorted(flag for flag in flags if flag.startswith("-"))
    return {"pilotbeam": sorted(pilotbeam.__all__)} | surface
