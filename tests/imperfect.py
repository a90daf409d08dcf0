"""Scenes with the errors that a real measurement has: three monopoles between the points, and a line."""

from dataclasses import dataclass

import numpy as np

import gpubf
from tests import truth
from tests.scenes import along, gaussian

ERRORS = ("gain", "position", "distance", "directivity", "turbulence")
GRID = gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, 0.02)
POWERS = 10 ** (np.array([0, -6, -12, -3]) / 10)  # the last is the line's
_PLACES = np.array([(0.2, 0.2, 0.75), (0.22, -0.2, 0.75), (-0.02, 0, 0.75)])
_LINE_POINTS = 41


def random_gains(random, count):
    """Return gains with standard deviations of 1 dB and 10°."""
    return 10 ** (random.standard_normal(count) / 20) * np.exp(1j * np.radians(10) * random.standard_normal(count))


@dataclass
class Imperfect:
    csm: gpubf.CrossSpectra
    background: gpubf.CrossSpectra | None
    points: np.ndarray  # the three monopoles, and then the line's
    sectors: list

    def errors(self, result):
        """Return each sector's level less the truth, in dB."""
        powers = [result.integrate(sector).values[0] for sector in self.sectors]
        return truth.db(np.maximum(powers, 1e-10) / POWERS)

    def ghost(self, result):
        """Return the strongest listed source that is over 60 mm from all planted ones, in dB re the strongest."""
        listed = result.sources(dynamic_range=30)
        far = [each.value for each in listed if np.linalg.norm(self.points - each.point, axis=1).min() > 0.06]
        return truth.db(max(far, default=1e-3))


def imperfect(mics, frequency, snr, *, blocks=1000, errors=ERRORS, outside=None, seed=0):
    """`snr` is the strongest source at 1 m over the noise, in dB. A source `outside` is 10 dB louder than that."""
    random, has = np.random.default_rng(seed), {name: name in errors for name in ERRORS}
    places, x = _PLACES + random.uniform(-0.03, 0.03, (3, 3)) * (1, 1, 0), random.uniform(-0.3, -0.26)
    points = np.vstack([places, along((x, -0.2, 0.75), (x, 0.2, 0.75), _LINE_POINTS)])
    powers = np.r_[POWERS[:3], np.full(_LINE_POINTS, POWERS[3] / _LINE_POINTS), 0 if outside is None else 10]
    sources = np.vstack([points, outside or (0, 0, 1)])
    sources[:, 2] += has["distance"] * random.choice([-0.02, 0.02])
    true_mics = mics + has["position"] * random.normal(0, 0.002 / np.sqrt(3), mics.shape)
    g = 4 * np.pi * truth.green(true_mics, sources, frequency)
    directions = (true_mics - sources[:, None]) * np.abs(g)[:, :, None]
    lobes = 1 + has["directivity"] * directions[:, :, :2] @ random.normal(0, 0.2, 2)
    g *= lobes / np.sqrt(np.average(lobes**2, axis=1, weights=np.abs(g) ** 2))[:, None]
    gains = random_gains(random, len(mics)) ** has["gain"]
    noise = 10 ** (-snr / 10 + random.uniform(-0.3, 0.3, len(mics)))

    def heard(powers):
        sound = (gaussian(random, blocks, len(powers)) * np.sqrt(powers)) @ g
        sound *= np.exp(1j * has["turbulence"] * random.normal(0, np.radians(5) * frequency / 4000, sound.shape))
        drawn = (sound + np.sqrt(noise) * gaussian(random, *sound.shape)) * gains
        return gpubf.CrossSpectra.from_blocks([drawn], [frequency], mics)

    sectors = [gpubf.Sector.circle(place[:2], 0.1) for place in places]
    sectors.append(gpubf.Sector.box(x=(x - 0.1, x + 0.1), y=(-0.3, 0.3)))
    csm = heard(powers)
    return Imperfect(csm, None if outside is None else heard(np.r_[0 * powers[:-1], 10]), points, sectors)
