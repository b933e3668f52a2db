"""Particle filters over a batch of runs: arrays are runs by particles."""

import numpy as np
from scipy.special import softmax

from ..common.arrays import Floats, Ints
from .dekf import Gaussian, transition
from .fix_trackers import Extrapolator
from .interface import Setup
from .sensors import Sensors, has_reading

PARTICLES = 500
_REJECTION_ROUNDS = 3
# Over the centre and each axis's pair of sigma points, which weigh a third each.
_MEAN = np.full((3, 1), 1 / 3)
_CURVATURE = np.array([[0, -2], [1, 1], [-1, 1]]) / np.sqrt([6, 18])


def resample(weights: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Systematic resampling, as an index into runs by particles."""
    runs, count = weights.shape
    rows = np.arange(runs)[:, None]
    marks = rows + (np.arange(count) + rng.random((runs, 1))) / count
    picks = np.searchsorted((rows + weights.cumsum(axis=1)).ravel(), marks) - rows * count
    return rows, np.clip(picks, 0, count - 1)


def log_likelihood(sensors: Sensors, readings: Floats, positions: Floats) -> Floats:
    return -np.square(sensors.misses(readings, positions)).sum(axis=-1) / 2


class ParticleFilter:
    """Resampling and one Metropolis move at every snapshot.

    The process noise has two dimensions, the acceleration, so that is what is proposed: from the
    prior, or from an EKF or UKF update of it for each particle.
    """

    def __init__(self, setup: Setup, proposal: str = "prior") -> None:
        self._rng = setup.rng
        self._proposal = proposal
        self._motion, self._noise = transition(setup.period, setup.accel_sigma)
        self._push = setup.accel_sigma * np.kron([setup.period**2 / 2, setup.period], np.eye(2))
        draws = self._rng.standard_normal((len(setup.start.mean), PARTICLES, 4))
        self._particles = (
            setup.start.mean[:, None] + draws @ np.linalg.cholesky(setup.start.covariance).mT
        )

    @property
    def state(self) -> Gaussian:
        mean = self._particles.mean(axis=1)
        apart = self._particles - mean[:, None]
        return Gaussian(mean, apart.mT @ apart / PARTICLES)

    def predict(self) -> Gaussian:
        self._particles = self._particles @ self._motion.T
        mean, covariance = self.state
        return Gaussian(mean, covariance + self._noise + 1e-9 * np.eye(4))

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        push = np.broadcast_to(self._push, (*self._particles.shape[:2], 2, 4))
        self._sample(sensors, readings, push)
        return self._particles[..., :2].mean(axis=1)

    def _sample(
        self, sensors: Sensors, readings: Floats, push: Floats
    ) -> tuple[tuple[Ints, Ints], Floats]:
        """Move each particle by a kick in two dimensions, of which one sigma is a row of `push`.

        Gives each survivor's parent, and the root of the covariance that its kick was drawn with.
        """
        parents = self._particles
        centre, root = self._propose(sensors, readings, push)

        def draw() -> tuple[Floats, Floats]:
            unit = self._rng.standard_normal(centre.shape)
            kick = centre + (root @ unit[..., None])[..., 0]
            moved = parents + (kick[..., None, :] @ push)[..., 0, :]
            prior_over_proposal = (unit**2 - kick**2).sum(axis=-1) / 2 + np.log(
                root[..., 0, 0] * root[..., 1, 1]
            )
            return moved, log_likelihood(sensors, readings, moved[..., :2]) + prior_over_proposal

        moved, weight = draw()
        picks = resample(softmax(weight, axis=1), self._rng)
        parents, push, centre, root, moved, weight = (
            values[picks] for values in (parents, push, centre, root, moved, weight)
        )
        rival, rival_weight = draw()
        accepted = np.log(self._rng.random(weight.shape)) < rival_weight - weight
        self._particles = np.where(accepted[..., None], rival, moved)
        return picks, root

    def _propose(self, sensors: Sensors, readings: Floats, push: Floats) -> tuple[Floats, Floats]:
        """The mean and root of the kick, in its own sigmas."""
        position = self._particles[..., :2]
        if self._proposal == "prior":
            return np.zeros_like(position), np.broadcast_to(np.eye(2), (*position.shape, 2))
        # Slopes over a tiny span are the EKF's. The UKF's span its sigma points, with kappa = 1.
        span = np.sqrt(3) if self._proposal == "ukf" else 1e-4
        around = position.mean(axis=1)
        ahead, behind = (
            np.stack(
                [
                    sensors.misses(readings, position + side * span * push[..., axis, :2], around)
                    for axis in range(2)
                ],
                axis=-1,
            )
            for side in (1, -1)
        )
        slope, middle = (behind - ahead) / (2 * span), (ahead + behind) / 2
        miss = middle[..., :1]
        if self._proposal == "ukf":
            # What the slopes leave of the points' spread acts as two more unknowns of unit sigma.
            centre = sensors.misses(readings, position, around)[..., None]
            points = np.concatenate([centre, middle], axis=-1)
            miss, slope = points @ _MEAN, np.concatenate([slope, points @ _CURVATURE], axis=-1)
        covariance = np.linalg.inv(np.eye(slope.shape[-1]) + slope.mT @ slope)[..., :2, :]
        return (covariance @ (slope.mT @ miss))[..., 0], np.linalg.cholesky(covariance[..., :2])


class LocalLinearisationFilter(ParticleFilter):
    """Each particle carries a covariance, and is drawn from an EKF or UKF update of its own.

    So particles stay apart without process noise. That noise has no density in four dimensions,
    and the particle's own prediction stands in for it in the weight.
    """

    def __init__(self, setup: Setup, proposal: str) -> None:
        super().__init__(setup, proposal)
        self._covariances = np.repeat(setup.start.covariance[:, None], PARTICLES, axis=1)

    def predict(self) -> Gaussian:
        self._covariances = self._motion @ self._covariances @ self._motion.T + self._noise
        return super().predict()

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        # The first two columns move the position. No reading bears on the other two.
        whole = np.linalg.cholesky(self._covariances)
        picks, root = self._sample(sensors, readings, whole[..., :2].mT)
        whole = whole[picks]
        unit = self._rng.standard_normal((*whole.shape[:2], 2, 1))
        self._particles += (whole[..., 2:] @ unit)[..., 0]
        whole[..., :2] = whole[..., :2] @ root
        self._covariances = whole @ whole.mT
        return self._particles[..., :2].mean(axis=1)


class Pftl(Extrapolator):
    """Particles around the extrapolated position; partial rejection control redraws light ones."""

    def __init__(self, setup: Setup, particles: int = PARTICLES) -> None:
        super().__init__(setup)
        self._count = particles

    def locate(self, sensors: Sensors, readings: Floats) -> Floats:
        rng, spread = self.setup.rng, self.setup.max_speed * self.setup.period / 2
        centre = self.expected[:, None]

        def draw() -> tuple[Floats, Floats]:
            positions = centre + spread * rng.standard_normal((len(centre), self._count, 2))
            return positions, log_likelihood(sensors, readings, positions)

        positions, weight = draw()
        threshold = np.median(weight, axis=1, keepdims=True)
        rejected = np.log(rng.random(weight.shape)) > weight - threshold
        for _ in range(_REJECTION_ROUNDS):
            fresh, fresh_weight = draw()
            positions, weight = (
                np.where(rejected[..., None], fresh, positions),
                np.where(rejected, fresh_weight, weight),
            )
            rejected &= np.log(rng.random(weight.shape)) > weight - threshold
        weight = np.where(rejected, -np.inf, np.maximum(weight, threshold))
        return (softmax(weight, axis=1)[..., None] * positions).sum(axis=1)


class Msl(Extrapolator):
    """Range-free, as MSL is: samples move at up to top speed, and stay in reach of who senses."""

    def __init__(self, setup: Setup, particles: int = PARTICLES) -> None:
        super().__init__(setup)
        self._samples = np.repeat(setup.start.position, particles, axis=1)

    def locate(self, sensors: Sensors, readings: Floats) -> Floats:
        rng, shape = self.setup.rng, self._samples.shape[:2]
        hop = (
            self.setup.max_speed
            * self.setup.period
            * np.sqrt(rng.random(shape))
            * np.exp(2j * np.pi * rng.random(shape))
        )
        samples = self._samples + np.stack([hop.real, hop.imag], axis=-1)
        beyond = (
            np.linalg.norm(samples[:, :, None] - sensors.position[:, None], axis=-1)
            - sensors.reach[:, None]
        )
        sensing = has_reading(readings)[:, None]
        self._samples = samples[
            resample(softmax(-(np.maximum(beyond, 0) * sensing).sum(axis=-1), axis=1), rng)
        ]
        return self._samples.mean(axis=1)
