"""The picture of one sounding: the likelihood of a single path, and the paths that were found."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from pilotbeam._estimation.results import Estimates
from pilotbeam._plots import canvas
from pilotbeam._types import Real


def likelihood(axes: Axes, estimates: Estimates) -> None:
    """Of the first sounding, over the first end's angles. Any other end is at its estimate."""
    signal, noise, seen, point = estimates._first
    name, end = next(iter(signal.ends.items()))
    size, paths = end.region.dimension, estimates.paths
    shown = [getattr(paths, f"{name}{part}_deg") for part in ("", "_elevation")[:size]]
    found = np.column_stack([angles[0, : paths.count[0]] for angles in shown])
    levels = 20 * np.log10(np.abs(paths.gain[0, : paths.count[0]] / estimates.gain[0]))
    main = np.abs(levels) < 1e-9

    region = end.region if noise.radio.follows else end.region.padded(end.beamwidth)
    shape = (601,) if size == 1 else (121, 81)
    points = np.tile(point, (int(np.prod(shape)), 1))
    points[:, :size] = region.grid(shape)
    repeated = signal.arranged(seen).repeat(len(points), axis=0)
    deviance = signal.fit(noise, repeated, points, signal.jets(points)).deviance
    logs, degrees = (deviance.min() - deviance).reshape(shape), region.degrees(points[:, :size])
    lower, upper = end.region.degrees(np.array([end.region.lower, end.region.upper]))
    label = {"aod": "AoD", "aoa": "AoA"}[name]
    if size == 1:
        axes.axvspan(lower[0], upper[0], color=canvas.RANGE, alpha=0.4, lw=0, label="Range")
        axes.plot(degrees[:, 0], logs, label="One path")
        angle, deviation = (getattr(estimates, f"{name}_{part}")[0] for part in ("deg", "std_deg"))
        band = angle - 3 * deviation, angle + 3 * deviation
        axes.axvspan(*band, color=canvas.INK, alpha=0.15, lw=0, label="± 3 deviations")
        axes.set(ylabel="Log-likelihood, from its highest", xlim=degrees[[0, -1], 0])
    else:
        grid = degrees.T.reshape(2, *shape)
        mesh = axes.pcolormesh(*grid, logs, cmap="Blues", shading="gouraud", rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label="Log-likelihood of one path, from its highest")
        box = np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]], lower])
        axes.plot(*box.T, color=canvas.ORANGE, lw=1, label="Range")
        axes.set(ylabel=f"{label} elevation (°)")
    delays = np.full(len(found), np.nan) if paths.delay_s is None else paths.delay_s[0]
    rows = zip(found, levels, delays, main, cycle(canvas.COLOURS[1:]), strict=False)
    for place, level, delay, is_main, colour in rows:
        text = f"{'Main path' if is_main else f'Path of {level:+.0f} dB'} at {_at(place)}"
        text += f", {delay * 1e9:.1f} ns" if np.isfinite(delay) else ""
        colour = canvas.INK if is_main else colour
        if size == 1:
            axes.axvline(place[0], color=colour, ls="-" if is_main else "--", lw=1.2, label=text)
        else:
            axes.plot(*place, "o" if is_main else "D", color=colour, mec="white", label=text)
    flags = [text for text in ("ambiguous", "poor_fit") if getattr(estimates, text)[0]]
    title = "The first sounding" if len(estimates) > 1 else "The sounding"
    title += " at its main path's delay" * (paths.delay_s is not None)
    axes.set(xlabel=f"{label} azimuth (°)", title=", ".join([title, *flags]).replace("_", " "))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3)


def _at(place: Real) -> str:
    return ", ".join(f"{angle:.2f}°" for angle in place)
