"""When a sounding goes to the search, and when the path that it finds replaces the tracked one.

Each step adds to the chance that a stronger path has appeared: by the odds that the tracked one has
just gone, and fully if its level has sunk. A search starts when that chance is worth a sounding,
and goes on while a sounding promises enough information about such a path.
"""

import math

import numpy as np

from pilotbeam._core import Noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._tracking.filter.assumptions import APPEARING, FAINTEST, GOING, LOCKED, LOST, STRAY
from pilotbeam._tracking.filter.noise import NoiseLevel
from pilotbeam._tracking.filter.path import TrackedPath
from pilotbeam._tracking.filter.reading import Aim, Reader, Reading
from pilotbeam._tracking.filter.search import SearchGrid
from pilotbeam._types import Complex, Index, Mask, Real

# The chance of a stronger path that starts a search, and the nats that keep it going.
_WORTHWHILE = 0.2
# A fall of so many mean deviations makes the path's going more likely than LOCKED allows.
_SUDDEN = math.log(STRAY * LOCKED / GOING)


class Acquisition:
    """Keeps up the search of the users that need one.

    Attributes:
        users: those whose next soundings the search takes.
        tracking: whether each user's next sounding is meant for the tracked path.
        usual: the logarithm of the SNR that each user's path used to have.
    """

    def __init__(
        self,
        search: SearchGrid,
        reader: Reader,
        path: TrackedPath,
        noise: NoiseLevel,
        snr: Real,
        halves: Real,
    ) -> None:
        """The first prior is that paths of these SNRs are within `halves` of the path's guess."""
        self._search, self._reader, self._path, self._noise = search, reader, path, noise
        count, self._searched = halves.shape[1], slice(len(search.positions))
        self.users, self.tracking = np.arange(count), np.ones(count, bool)
        self.usual, self._everyone = np.log(snr), self.tracking
        self._appeared = np.full(count, GOING)
        self._busy, self._last_look = np.ones(count, bool), np.zeros(count, bool)
        self._unseen = np.full(count, noise.may_hold_a_path)
        self._silent = np.zeros(count, bool)
        snr_each = self._scales(self.users)[1]
        search.expect(
            self.users, snr_each, path.guess[self._searched], halves[self._searched], np.ones(count)
        )

    def observe(
        self,
        noise: Noise,
        seen: Complex,
        aim: Aim,
        windows: Index,
        valid: Mask,
        ratio: Real,
        best: Peaks,
    ) -> tuple[Index, Real]:
        """Give soundings to the search, and track the paths that it is sure of.

        Args:
            ratio: how much better than no path the tracked one explains each sounding.
            best: that path's peaks. Those of other paths take their places where they are likelier.

        Returns:
            The users whose soundings hold no path, and the chance that each peak is a path's.
        """
        path, users = self._path, self.users
        if not len(users):
            return users, path.taken
        tracked, looking = np.isfinite(path.gone[users]), self._last_look[users]
        # A sounding of the tracked path cannot tell it from one whose sidelobe it is.
        telling = valid[users] & ~((path.taken[users] > 0.5) & tracked & ~looking)
        users, shown = users[telling], np.zeros(len(valid))
        quiet = [
            self._observe(users[some], noise, seen, aim, windows, ratio, best, shown)
            for some in self._search.batches(len(users))
        ]
        return np.concatenate([users[:0], *quiet]), np.maximum(shown, path.taken)

    def _observe(
        self,
        users: Index,
        noise: Noise,
        seen: Complex,
        aim: Aim,
        windows: Index,
        ratio: Real,
        best: Peaks,
        shown: Real,
    ) -> Index:
        search, reader, path = self._search, self._reader, self._path
        tracked, looking = np.isfinite(path.gone[users]), self._last_look[users]
        if tracked.any():
            search.exclude(users[tracked], path.motion.position[self._searched, users[tracked]])
        level, (vectors, arrivals) = self._noise, reader.strongest(seen[users])
        unit, snr = self._scales(users)
        # A first report after nothing but blanks suggests that a path has appeared.
        own = noise.part(users)
        heard = own.energy(vectors) > 0
        if (woken := heard & self._silent[users] & self._unseen[users]).any():
            search.renew(users[woken], snr[woken], np.ones(woken.sum()))
        self._silent[users] = ~heard
        detector, scales = level.detector.part(users), (unit / level.white[users], snr)
        ratio = ratio[users] * tracked
        found = search.observe(users, own, aim.beams(users), vectors, detector, scales, ratio)
        # A last look confirms the tracked path only if no other explains it nearly as well.
        doubted = users[looking & (found.others > LOCKED * ratio)]
        path.gone[doubted] = np.maximum(path.gone[doubted], 2)
        path.guess[:, users] = path.last_sure[:, users]
        # A few powers hardly tell a path from noise of an unknown power, so that must be clear.
        unclear = self._unseen[users] & noise.loses_signs
        quiet: Index = users[found.others + ratio < np.where(unclear, LOCKED, 1)]
        other = found.others > np.maximum(ratio, 1)
        if not other.any():
            return quiet

        positions = np.vstack([search.positions[:, found.point], arrivals])[:, other]
        # A position that the search has found is known to about a step of its grid.
        some, spread = users[other], np.full(positions.shape, 0.1)
        near = reader.aim(windows[some], reader.cover(positions, spread), positions, spread)
        reading = reader.read(near, noise.part(some), seen[some], detector.excess[other])
        # A reading that slid off the place that was found may lie in a null, and give any level.
        place = search.positions[:, found.point[other]]
        moved = np.abs(search.wrapped(reading.position[: len(place)] - place))
        stayed = (moved < search.widths_at(place) / 2).all(axis=0)
        self._accept(
            some,
            reading,
            found.mass[other],
            found.odds[other] * found.direct[other] * stayed,
            capped=noise.has_floor,
        )
        best.put(some, reading.peaks)
        shown[some] = 0.5
        return quiet

    def _accept(
        self, users: Index, reading: Reading, mass: Real, odds: Real, *, capped: bool
    ) -> None:
        """Track the paths whose odds are high, if they are stronger than the last ones.

        Args:
            capped: whether errors grow with the signal, which caps the evidence of a sounding.
        """
        path, axes, search, noise = self._path, self._searched, self._search, self._noise
        position = reading.position
        power = np.maximum(reading.explained - 1, 1) / reading.peaks.sensitivity
        level = np.log(power * noise.white[users])
        # A lost path that is back from a fade need not be as strong as it was.
        apart = search.wrapped(position[axes] - path.motion.position[axes, users])
        near = np.abs(apart) < search.widths_at(position[axes])
        same = near.all(axis=0) & np.isinf(path.gone[users])
        # Another must beat the tracked one's recent level by its deviation.
        margin = path.fading[users] + path.lately[users]
        stronger = same | (level > path.level[users] + margin)
        # Until a path is tracked, the one that is more likely than not is reported.
        likely = stronger & (mass > 0.5)
        path.guess[:, users[likely]] = position[:, likely]
        # Where no one sounding can be sure of a path, a doubtful one is followed until it is.
        sure = odds > (1 / LOCKED if capped else LOST)
        if (new := sure & stronger).any():
            some, same = users[new], same[new]
            variance = np.minimum(reading.variance[:, new] * noise.detector.excess[some], 0.1)
            level = np.where(same, np.maximum(level[new], path.level[some]), level[new])
            speed = path.motion.speed[:, some] * same
            path.start(
                some,
                position[:, new],
                variance,
                speed,
                level,
                np.maximum(LOST * LOCKED / odds[new], GOING),
            )
        if sure.any():
            search.exclude(users[sure], position[axes, sure])

    def plan(self, windows: Index, last: Index) -> None:
        """Put the search's windows in place of those for the tracked paths, where that is worth it.

        The windows `last` were sent just before.
        """
        path, was_tracking, self.tracking = self._path, self.tracking, self._everyone
        self._appeared = self._appeared + path.surprise
        # A sounding is worth more to the tracked path the more that is in doubt.
        due = (self._appeared > _WORTHWHILE + _WORTHWHILE / GOING * path.gone) | self._busy
        (self.users,) = (users,) = (due | (path.gone > LOCKED)).nonzero()
        if not len(users):
            return
        search, gone, fresh = self._search, path.gone[users], ~self._busy[users]
        missed, fell = gone > LOCKED, path.fall[users] > _SUDDEN
        # A path that vanished at once gets one more look, and one that faded gets many.
        lost = gone > np.where(self._last_look[users], 1, LOST)
        last_look = self._last_look[users] = missed & ~lost & fell
        unit, usual = self._scales(users)
        snr = np.exp(path.level[users]) * self._reader.rx_gain / unit
        if lost.any():
            self._lose(users[lost & np.isfinite(gone)])
            path.decay(users[lost])
        chosen, values = users.copy(), snr.copy()
        for some in search.batches(len(users)):
            search.renew(users[some], usual[some], np.minimum(self._appeared[users[some]], 1))
            chosen[some], values[some] = search.choose(users[some], snr[some], last[users[some]])
        self._appeared[users] = APPEARING * lost
        # The further the level has sunk, the more there is to gain.
        busy = self._busy[users] = (values > _WORTHWHILE * np.minimum(snr / usual, 1) ** 2) | missed
        # After a search that finds nothing stronger, the usual level moves halfway to the present.
        self.usual[users[~busy]] += np.log(snr / usual)[~busy] / 2
        # The search takes turns with a path whose prediction can spare a sounding, and with one
        # that is halfway from locked to lost.
        spare = (path.motion.variance[:, users].max(axis=0) < 0.2**2) & (fresh | (gone < GOING))
        turn = np.where(
            missed, (gone > math.sqrt(LOCKED * LOST)) & ~last_look, (spare | fell) & (fresh | busy)
        )
        away = lost | (turn & was_tracking[users])
        self.tracking = np.ones(len(windows), bool)
        self.tracking[users[away]], windows[users[away]] = False, chosen[away]
        if last_look.any():  # that look is wide, so that it serves the search too
            looking = users[last_look]
            windows[looking] = search.widest(
                usual[last_look], path.motion.position[self._searched, looking]
            )

    def review(self, steps: int) -> None:
        """Let the usual level follow the present one: upward at once, and downward slowly."""
        path = self._path
        snr, tracked = path.level - np.log(self._noise.reference), np.isfinite(path.gone)
        remembered = np.maximum(snr, self.usual + (snr - self.usual) * (steps * GOING))
        self.usual = np.where(tracked, remembered, self.usual)
        # Noise that is learnt before any path has been found may be that path, heard through wide
        # beams. Then only narrower ones can show it, and they are chosen for a fainter path.
        self._unseen &= ~tracked
        if np.count_nonzero(users := self._unseen & ~self._silent):
            faintest = math.log(FAINTEST / self._search.best_gain / self._reader.rx_gain)
            self.usual[users] = np.minimum(self.usual[users], (self.usual[users] + faintest) / 2)
        # A level that stays well below the usual one may be the sidelobe of a path that has moved.
        self._appeared += ~self._busy & (snr + 0.3 + path.fading < self.usual)

    def usual_power(self, users: Index | slice) -> Real:
        return np.asarray(np.exp(self.usual[users]) * self._noise.reference[users])

    def _scales(self, users: Index) -> tuple[Real, Real]:
        """The search's unit of power for each user, and the usual path's SNR in it."""
        noise = self._noise
        usual = self.usual_power(users) * self._reader.rx_gain
        unit = np.maximum(noise.faintest[users], usual / self._search.highest)
        return unit, usual / unit

    def _lose(self, users: Index) -> None:
        """A lost path may be anywhere. The more it used to fade, the likelier it is still there."""
        if not len(users):
            return
        path, axes = self._path, self._searched
        path.give_up(users)
        halves = 2 + 2 * np.sqrt(path.motion.variance[axes, users])
        mass = np.minimum(path.fading[users], 1)
        self._search.expect(
            users, self._scales(users)[1], path.last_sure[axes, users], halves, mass
        )
        self._appeared[users] = 1
