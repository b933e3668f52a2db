"""What a node's microphones hear: the target's broadband noise, an echo of it, and a hiss."""

import numpy as np

from ..common.arrays import Floats
from ..reference.acoustics import RATE_HZ, SPEED_OF_SOUND
from .motion import Path2D
from .randomness import Stream, generator
from .settings import Settings
from .site import Site
from .walls import Walls

FULL_SCALE_DB = 123.0  # dB SPL: these microphones give a sine of -26 dBFS for 94
_BAND_HZ = (200.0, 6000.0)
_NEAREST_M = 0.1
_WALL_BEYOND = 0.1  # of the site's extent


def counts_of(level_db: float) -> float:
    """The RMS of 16-bit samples."""
    return float(32768 * 10 ** ((level_db - FULL_SCALE_DB) / 20))


class Soundscape:
    def __init__(self, settings: Settings, site: Site, path: Path2D) -> None:
        self._settings = settings
        self._sensors = site.sensors
        self._fittings = site.fittings
        self._walls = Walls(settings.walls)
        self._path = path.during(next(iter(settings.simulated.values())).present)
        extent = float(np.ptp(site.position, axis=0).max())
        lowest = min(site.position[:, 1].min(), path.position[:, 1].min())
        self._wall_y = lowest - _WALL_BEYOND * extent

    def samples(self, node: int, time_ms: int, frames: int) -> "np.typing.NDArray[np.int16]":
        """A row for each of the last `frames`, and a column for each microphone."""
        sound, sensor = self._settings.sound, self._sensors[node]
        rng = generator(self._settings.seed, Stream.SOUND, node, time_ms)
        turn = np.exp(-1j * sensor.bearing_offset)
        places = (np.array(self._settings.sensor.microphones) @ [1, 1j]) * turn
        places = sensor.position + np.column_stack([places.real, places.imag])
        heard = counts_of(sound.noise_db) * rng.standard_normal((frames, len(places)))

        source = self._path.at(time_ms / 1000)
        if not (np.isnan(source).any() or self._walls.between(sensor.position, source)[1]):
            travel_s = np.linalg.norm(source - sensor.position) / SPEED_OF_SOUND
            earlier = self._path.at(time_ms / 1000 - travel_s - frames / RATE_HZ / 2)
            source = source if np.isnan(earlier).any() else earlier
            image = np.array([source[0], 2 * self._wall_y - source[1]])
            first, second = sound.skew_samples or self._fittings[node].skew_samples
            late_s = np.array([0, first, 0, second][: len(places)]) / RATE_HZ
            heard += self._from_sources([source, image], places, late_s, sensor.height, frames, rng)
        return np.clip(np.floor(heard), -32768, 32767).astype(np.int16)

    def _from_sources(
        self,
        sources: list[Floats],
        places: Floats,
        late_s: Floats,
        height: Floats,
        frames: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Pink noise, delayed in the spectrum, since the delays are parts of a sample."""
        sound = self._settings.sound
        hz = np.fft.rfftfreq(4 * frames, 1 / RATE_HZ)
        in_band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
        spectrum = (
            in_band / np.sqrt(np.maximum(hz, 1)) * (rng.standard_normal((len(hz), 2)) @ [1, 1j])
        )
        spectrum *= counts_of(sound.source_db) / np.fft.irfft(spectrum).std()
        response = np.zeros((len(hz), len(places)), complex)
        for source, gain in zip(sources, (1, sound.echo), strict=True):
            path_m = np.hypot(np.linalg.norm(places - source, axis=1), height)
            phase = np.exp(-2j * np.pi * np.outer(hz, path_m / SPEED_OF_SOUND + late_s))
            response += gain * phase / np.maximum(path_m, _NEAREST_M)
        return np.fft.irfft(spectrum[:, None] * response, axis=0)[:frames]
