"""When a sounding goes to the search, and when the path that it finds replaces the tracked one."""

import numpy as np

from pilotbeam._core.vectors import power
from pilotbeam._tracking.both_ends import BothEnds
from pilotbeam._tracking.noise import NoiseLevel
from pilotbeam._tracking.path import LOCKED, LOST, NONE, TrackedPath
from pilotbeam._tracking.priors import APPEARING, GOING, LONG_MEMORY, SIDELOBE, STRAY_DEPTH, TRUST
from pilotbeam._tracking.scalars import Each, anyone, exp, maximum, plain, where
from pilotbeam._tracking.search import SearchGrid
from pilotbeam._types import Complex, Index, Real

# A search starts when a stronger path has this chance, and goes on while a sounding promises so
# many nats about one.
_WORTHWHILE = 0.2
# A place with this chance of a path is the best guess of a user that has none.
_LIKELY = 0.9
# The variance of a position that the search has found: about a step of its grid.
_FOUND = 0.1
# A tracked path can spare a sounding while its prediction has less than this variance.
_SPARE = 0.2**2
# A fall of so many mean deviations makes the path's going more likely than LOCKED allows.
_SUDDEN = float(np.log(STRAY_DEPTH * LOCKED / GOING))


class Acquisition:
    """Keeps up the search of the users that need one.

    Attributes:
        users: those whose next soundings the search takes.
        tracking: whether each user's next sounding is meant for the tracked path.
        usual: the SNR that each user's path used to have, at which another is sought.
    """

    def __init__(
        self,
        search: SearchGrid,
        ends: BothEnds,
        path: TrackedPath,
        snr: float,
        centres: Real,
        halves: Real,
    ) -> None:
        """The first prior is that the paths are within `halves` of `centres`."""
        self._search, self._ends, self._path = search, ends, path
        count, tx = centres.shape[1], ends.tx
        self.users, self.usual = np.arange(count), np.full(count, snr)
        self.tracking: Each = True
        # The chance that a path has appeared, of which the search has not yet been told.
        self._appeared = np.full(count, GOING)
        self._busy, self._last_look = np.ones(count, bool), np.zeros(count, bool)
        search.clear()
        search.expect(
            self.users, self.usual * ends.rx_gain, centres[tx], halves[tx], np.ones(count)
        )

    def observe(
        self,
        soundings: Complex,
        slots: Index,
        valid: Each,
        ratio: Each,
        noise: NoiseLevel,
        residual: Each,
    ) -> tuple[Each, Each]:
        """Give soundings to the search. Return their `residual`, less what another path explains,
        and which of those are `valid` signs of the noise.

        `ratio` is how much better than noise the tracked path explains each.
        """
        search, ends, path, users = self._search, self._ends, self._path, self.users
        # A sounding of the tracked path cannot tell it from one whose sidelobe it is.
        explained = (path.taken[users] > 0.5) & (path.gone[users] < NONE) & ~self._last_look[users]
        users = self.users = users[_of(valid, users) & ~explained]
        if not len(users):
            return residual, valid
        if (tracked := path.gone[users] < NONE).any():
            search.exclude(users[tracked], path.motion.of(users[tracked])[0][ends.tx])
        seen, self._arrivals = ends.strongest(soundings[users])
        ratio, snr = _of(ratio, users) * tracked, self.usual[users] * ends.rx_gain
        excess, trust = _of(noise.excess, users), _of(noise.trust, users)
        found = search.observe(users, ends.weights(slots[users]), seen, snr, ratio, excess, trust)
        self._found, residual = found, np.array(residual, ndmin=1)

        # A last look confirms the tracked path only if no other explains it nearly as well.
        doubted = users[self._last_look[users] & (found.others > LOCKED * ratio)]
        path.gone[doubted] = np.maximum(path.gone[doubted], 2)

        # What the grid alone could leave is no sign of more noise, nor of the stated power.
        left, another = power(seen) - found.explained, found.others > np.maximum(ratio, 1)
        coarse = another & (left < 3 * search.grid_loss * power(seen))
        valid = np.full(len(residual), valid)
        valid[users] = ~coarse | (noise.stated is None)
        left = np.where(coarse, np.minimum(left, noise.typical * excess), left)
        left = np.where(another, left, residual[users])
        # What a fit takes from noise alone is no path's.
        alone = found.energy * (noise.typical / (seen.shape[1] - 0.5))
        residual[users] = np.where(found.others + ratio < 1, alone, left)
        return plain(residual), plain(valid)

    def accept(
        self, soundings: Complex, windows: Index, white: Each, excess: Each, *, absolute: bool
    ) -> None:
        """Track the paths that the search is sure of, if they are stronger than the last ones."""
        if not len(users := self.users):
            return
        search, ends, path, found = self._search, self._ends, self._path, self._found
        likely, sure = found.mass > _LIKELY, found.direct & (found.odds > search.sure)
        path.guess[:, users] = path.last_sure[:, users]
        if not (likely | sure).any():
            return
        levels, tx, field = path.level, ends.tx, ends.fields[0]
        positions = np.vstack([search.positions[:, found.point], self._arrivals])
        level = np.log(found.power / ends.rx_gain * _of(white, users))
        # A lost path that is back from a fade need not be as strong as it was.
        apart = field.wrapped(positions[tx] - path.motion.of(users)[0][tx])
        near = np.abs(apart) < field.widths[:, field.node(positions[tx])]
        same = near.all(axis=0) & (path.gone[users] == NONE)
        # Another must beat the tracked one's level by its deviation, or by less after a fall.
        margin = levels.fading[users] * (1 - 2 * path.fall[users] / _SUDDEN)
        stronger = same | (level > levels.mean[users] + margin)
        path.guess[:, users[likely & stronger]] = positions[:, likely & stronger]
        if (weak := sure & ~stronger).any():
            search.exclude(users[weak], positions[tx, weak])
        if not (new := sure & stronger).any():
            return

        users, positions, same = users[new], positions[:, new], same[new]
        spread, soundings = np.full(positions.shape, _FOUND), soundings[users]
        white, excess = _of(white, users), _of(excess, users)
        slots = ends.slots(windows[users], ends.cover(positions, spread), positions, spread)
        energy = power(soundings.reshape(len(users), -1))
        reading = ends.read(slots, soundings, energy, excess, spread)
        level = np.log(np.maximum(reading.explained - 1, 1) / reading.gain * white)
        level = np.where(same, np.maximum(level, levels.mean[users]), level)
        reading = reading._replace(variance=np.minimum(reading.variance * excess, _FOUND))
        speed = np.reshape(path.motion.speed, path.guess.shape)[:, users]
        gone = np.maximum(1 / found.odds[new], GOING)
        if not absolute:  # the search assumed a noise, so the path must yet show in the shape
            shown = search.detector.by_shape(soundings, reading.signature)
            gone = np.maximum(gone, np.exp(np.minimum(TRUST - shown, np.log(LOST / 2))))
        path.start(users, reading, level, speed * same, gone)
        search.exclude(users, path.reading[tx, users])

    def plan(self, windows: Index, last: Index, white: Each) -> None:
        """Put the search's windows in place of those for the tracked paths, where that is worth it.

        The windows that were sent `last` had the noise power `white`.
        """
        path, was_tracking, self.tracking = self._path, self.tracking, True
        snr = exp(plain(path.level.mean)) / white
        if not anyone(due := self._due(snr)):
            self.users = self.users[:0]
            return
        users = self.users = np.flatnonzero(due)
        search, gone, gain = self._search, path.gone[users], self._ends.rx_gain
        snr, usual, fresh = _of(snr, users), self.usual[users], ~self._busy[users]
        missed, fell = gone > LOCKED, path.fall[users] > _SUDDEN
        # A path that vanished at once gets one more look, and one that faded gets many.
        lost = gone > np.where(self._last_look[users], 1, LOST)
        last_look = self._last_look[users] = missed & ~lost & fell
        if lost.any():
            self._lose(users[lost & (gone < NONE)])
            path.level.decay(users[lost])
        search.renew(users, usual * gain, np.minimum(self._appeared[users], 1))
        self._appeared[users] = APPEARING * lost

        chosen, values = search.choose(users, snr * gain, last[users])
        # The further the level has sunk, the more there is to gain.
        busy = self._busy[users] = (values > _WORTHWHILE * np.minimum(snr / usual, 1) ** 2) | missed
        # Each search that finds nothing stronger halves the way to accepting the present level.
        self.usual[users] = np.where(busy, usual, np.sqrt(snr * usual))
        # The search takes turns with a path that is surely tracked.
        spare = (path.motion.of(users)[1].max(axis=0) < _SPARE) & (fresh | (gone < GOING))
        away = lost | (~missed & (spare | fell) & (fresh | busy) & _of(was_tracking, users))
        tracking = np.ones(len(windows), bool)
        tracking[users[away]], windows[users[away]] = False, chosen[away]
        self.tracking = plain(tracking)
        if last_look.any():  # that look is wide, so that it serves the search too
            looking = users[last_look]
            positions = path.motion.of(looking)[0][self._ends.tx]
            windows[looking] = search.widest(usual[last_look] * gain, positions)

    def _due(self, snr: Each) -> Each:
        """Add up the chance of a stronger path elsewhere, and say who needs the search."""
        path, usual, busy = self._path, plain(self.usual), plain(self._busy)
        gone = plain(path.gone)
        remembered = maximum(snr, usual * (snr / usual) ** (1 / LONG_MEMORY))
        usual = self.usual[:] = where(gone < NONE, remembered, usual)
        # A level that stays far below the usual one may be the sidelobe of a path that has moved.
        sunk = snr * exp(SIDELOBE + plain(path.level.fading)) < usual
        appeared = plain(self._appeared) + path.surprise + where(busy, False, sunk)
        self._appeared[:] = appeared
        # A sounding is worth more to the tracked path the more that is in doubt.
        return (appeared > _WORTHWHILE * (1 + gone / GOING)) | (gone > LOCKED) | busy

    def _lose(self, users: Index) -> None:
        """A lost path may be anywhere. The more it used to fade, the likelier it is still there."""
        if not len(users):
            return
        path, tx = self._path, self._ends.tx
        path.give_up(users)
        halves = 2 + 2 * np.sqrt(path.motion.of(users)[1][tx])
        snr, mass = self.usual[users] * self._ends.rx_gain, np.minimum(path.level.fading[users], 1)
        self._search.expect(users, snr, path.last_sure[tx, users], halves, mass)
        self._appeared[users] = 1


def _of(values: Each, users: Index) -> Real:
    """Some users' values, as an array."""
    return np.asarray(values[users] if type(values) is np.ndarray else np.full(len(users), values))
