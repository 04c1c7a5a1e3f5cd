"""Between what a radio records and soundings of shape (count, chains, beams).

A sounding holds complex samples, or the roots of reported powers. Among those, 0 is a beam of which
nothing is known, and −r is one that is known only to be weaker than r.
"""

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._core.radio import Imperfections
from pilotbeam._errors import InputError
from pilotbeam._types import Complex, Index, Real

# No radio reports so little, so this or less, such as −999, stands for no report.
_PLACEHOLDER_DB = -400.0


class ShapeError(InputError):
    """Samples of a shape that does not fit the beams."""


def soundings_of(
    radio: Imperfections, samples: ArrayLike, chains: int, beams: int, pilots: ArrayLike | None
) -> Complex:
    """What the radio recorded, checked and converted. Powers of all chains make one row."""
    if not radio.reports_power:
        return complex_soundings(samples, {"rx chains": chains, "beams": beams}, pilots)
    roots = _power_soundings(samples, chains, beams, pilots, decibels=radio.report == "power_db")
    return interpreted(radio, roots)


def of_the_chosen(samples: ArrayLike, selected: Index | None, size: int) -> ArrayLike:
    """The samples, less those of other beams if they have one for every beam of a book.

    Args:
        selected: the places of the beams that were sent, (beams,) or a row for each sounding.
    """
    try:
        array = np.asanyarray(samples)
    except ValueError:
        return samples
    if selected is None or selected.shape[-1] == size or array.shape[-1:] != (size,):
        return samples
    if selected.ndim == 1:
        return array[..., selected]
    if array.size % (len(selected) * size):
        return samples
    return np.take_along_axis(array.reshape(len(selected), -1, size), selected[:, None], axis=2)


def of_the_heard(samples: ArrayLike, selected: Index | None, size: int) -> ArrayLike:
    """The same along the axis of a receiver's swept beams."""
    try:
        return np.swapaxes(of_the_chosen(np.swapaxes(samples, -1, -2), selected, size), -1, -2)
    except ValueError:  # `soundings_of` says what is wrong with the shape
        return samples


def as_recorded(radio: Imperfections, soundings: Complex) -> Complex:
    """Drawn soundings in the form in which the radio gives them."""
    if not radio.reports_power:
        return soundings
    powers = np.where(soundings > 0, soundings**2, np.nan)
    return np.asarray(10 * np.log10(powers)) if radio.report == "power_db" else powers


def interpreted(radio: Imperfections, soundings: Complex) -> Complex:
    """Soundings with each report at the middle of its step, and limits for beams too weak."""
    censors, step = radio.censors(soundings.shape[2]), radio.report_step
    if not (censors or radio.truncates or radio.report_span < np.inf):
        return soundings
    heard, top = soundings > 0, soundings.max(axis=2, keepdims=True)
    roots = soundings
    if not radio.lost:  # that chance is learnt from reports that are in their steps already
        if radio.truncates:
            # The strongest beam is exact, but any of those reported as its equal may be that one.
            first = soundings > top * (1 - 1e-4)
            exact = first / np.maximum(first.sum(axis=2, keepdims=True), 1)
            roots = soundings * np.exp((exact - 1) * step / 2)
        ended = heard & (soundings < top * np.exp(step / 4 - radio.report_span + 1e-6))
        roots = np.where(ended, -soundings * np.exp(step / 2 * (not radio.truncates)), roots)
    if censors:
        weakest = np.where(heard, np.abs(roots), top).min(axis=2, keepdims=True)
        roots = np.where(soundings == 0, -weakest * np.exp(step / 4), roots)
    return roots


def complex_soundings(
    samples: ArrayLike, axes: dict[str, int], pilots: ArrayLike | None
) -> Complex:
    """Check the samples, despread raw pilots, and restore axes of length one that were left out."""
    array = _numbers(samples, complex, "a complex array")
    if (
        not (array.size and array.item(0).imag)
        and not array.imag.any()
        and np.isfinite(array[array != 0]).any()
    ):
        raise InputError(
            "samples: they are real-valued, but the angle is in their phases. Give complex I + jQ "
            'samples. If the radio gives only power, state radio.report = "power" or "power_db".'
        )
    if pilots is None:
        return _shaped(array, axes, array.shape)
    return _shaped(despread(array, pilots), axes, array.shape, symbols=True)


def _power_soundings(
    samples: ArrayLike, chains: int, beams: int, pilots: ArrayLike | None, *, decibels: bool
) -> Real:
    """The roots of reported powers, with 0 for a beam that was not heard."""
    array = _numbers(samples, float, "an array of powers")
    if pilots is not None:
        raise InputError("pilots: power reports cannot be despread. Give one power for each beam.")
    if np.iscomplexobj(array) and np.nan_to_num(array.imag).any():
        powers = "10 log10 |y|²" if decibels else "|y|²"
        raise InputError(
            f"samples: they are complex, but the scenario has power reports. Give {powers}, or "
            'better, keep the phases and design with radio.report = "complex".'
        )
    array = _shaped(array.real.astype(float), {"rx chains": chains, "beams": beams}, array.shape)
    array = array.reshape(len(array), 1, -1)
    if not decibels and (array < 0).any():
        raise InputError(
            f"samples: {array[array < 0][0]:g} is negative, and a linear power cannot be. If these "
            'are decibels, state radio.report = "power_db". Mark an unheard beam with NaN.'
        )
    with np.errstate(over="ignore"):
        roots = np.fmax(10 ** (array / 20) if decibels else np.sqrt(array), 0)
    # A power of exactly 0 was heard, and is only far below the others.
    faintest = 1e-6 * roots.max(axis=2, keepdims=True)
    return np.where(np.isnan(array) | (array <= _PLACEHOLDER_DB), 0, np.maximum(roots, faintest))


def _numbers(samples: ArrayLike, kind: type, wanted: str) -> Complex:
    try:
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.ma.filled(samples.astype(np.result_type(samples.dtype, kind)), np.nan)
        array = np.asarray(samples)
    except (TypeError, ValueError):
        raise InputError("samples: the soundings differ in shape. Give one array.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"samples: these are not numbers. Give {wanted}.")
    return array


def _shaped(
    array: Complex, axes: dict[str, int], given: tuple[int, ...], *, symbols: bool = False
) -> Complex:
    sizes = tuple(axes.values())
    sounding, squeezed = ([size for size in shape if size > 1] for shape in (sizes, array.shape))
    fits = array.shape[1:] == sizes if array.ndim == len(sizes) + 1 else array.ndim <= len(sizes)
    if array.size and fits and sounding in (squeezed, squeezed[1:]):
        return array.reshape(-1, *sizes)
    wanted, hint = axes | ({"symbols": given[-1]} if symbols else {}), ""
    if array.ndim == len(sizes) + 2 and np.iscomplexobj(array):
        hint = " If the last axis holds raw symbols, give the pilots."
        hint += " If it holds subcarriers, add a [band] section." * ("subcarriers" not in axes)
    raise ShapeError(
        f"samples: shape {given} does not fit these beams. Give (count, "
        f"{', '.join(map(str, wanted.values()))}): soundings, {', '.join(wanted)}.{hint}"
    )


def despread(received: Complex, pilots: ArrayLike) -> Complex:
    """One sample from the symbols on the last axis: Σ conj(s_k) y_k / ‖s‖, as in the paper.

    The noise power stays that of one symbol, and the signal gains the pilots' energy.
    """
    symbols = np.squeeze(pilots)
    if symbols.dtype.kind not in "iufc" or not (np.isfinite(symbols).all() and symbols.any()):
        raise InputError("pilots: give finite symbols that are not all zero.")
    symbols = np.atleast_1d(symbols).astype(complex)
    if symbols.shape != received.shape[-1:]:
        raise InputError(
            f"pilots: shape {symbols.shape} does not match the last axis of the samples, "
            f"{received.shape}. Give one symbol for each entry along it."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(received @ (symbols.conj() / np.linalg.norm(symbols)))
