"""A small population of candidate kernels, which grow more features as the samples come to support them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.kernel import LearnedKernel, Profile
from mpimlski.methods.learned.likelihood import cost_and_gradient, optimise
from mpimlski.methods.learned.priors import CHOICE_SCALE, PRIORS
from mpimlski.methods.learned.process import factorise
from mpimlski.methods.learned.transform import has_long_tail

FAMILIES = (
    ((Profile.GAUSSIAN, Profile.MATERN32), False),
    ((Profile.MATERN52,), False),
    ((Profile.GAUSSIAN, Profile.MATERN52), True),
    ((Profile.MATERN52,), True),
)
"""The profiles of the parts, and whether the first is a product."""
PENALTY = 1.0
"""Of log likelihood, for each parameter."""
MOST_DIRECTIONS, MOST_FRONTS = 4, 4
PROBE = 1e-4
FRONT_TRIALS = 32
SAMPLES_PER_PARAMETER = 1.5
EVALUATIONS, LATE_EVALUATIONS = 60, 40
NOISE_EVALUATIONS = 25
NEARLY_AS_LIKELY = 0.1
"""Of log likelihood, for each sample."""
ALL_NOISE = 10.0
"""A kernel with such a nugget has no slope that could lead it to a signal, so the search starts afresh."""
TASKS = 4
MOST_FOR_A_MEAN = 300
"""With more samples a mean of three kernels gains about 5%, which is not worth three times the time to evaluate."""
MOST_SAMPLES = 2000
"""That kernels are fitted to."""
BLOCK = 700
"""More samples are split into neighbourhoods of at most so many, which the likelihood takes as independent."""


class Trial(NamedTuple):
    kernel: LearnedKernel
    metric: LearnedKernel | None = None
    """Defines the neighbourhoods. Rivals share it, so that their likelihoods can be compared."""
    growth: str = ""
    """"direction" or "front", if one is to be added before the fit."""
    may_shift: bool = False
    """Whether the power transform may get an origin other than 0."""


class Candidate(NamedTuple):
    kernel: LearnedKernel
    score: float


def first_kernel(
    profiles: tuple[Profile, ...], is_product: bool, inputs: int, indicators: Indicators | None = None
) -> LearnedKernel:
    indicators = indicators or Indicators()
    dimension = indicators.width(inputs)
    zeros, none = np.zeros(dimension), np.zeros((dimension, 0))
    parameters = {"bend": zeros, "scale": zeros - np.log(dimension) / 2 + is_product, "tilt": zeros, "directions": none}
    parameters["scale"][indicators.of_choices] = CHOICE_SCALE.mean + is_product
    parameters |= {
        "fronts": none,
        "offset": np.zeros(0),
        "height": np.zeros(0),
        "nugget": np.array(-9.0),
        "power": np.array(0.7),
    }
    parameters |= {"mix": np.array(-5.0), "finer": zeros + 0.5} if len(profiles) > 1 else {}
    return LearnedKernel(profiles, parameters | ({"share": zeros - 1} if is_product else {}), indicators)


def size(kernel: LearnedKernel) -> int:
    return sum(value.size for value in kernel.parameters.values())


def trials(population: list[Candidate], count: int, sites: int, inputs: int, indicators: Indicators) -> list[Trial]:
    """What to fit next to `count` samples, which lie at so many `sites`."""
    dimension = indicators.width(inputs)
    fresh = [first_kernel(profiles, is_product, inputs, indicators) for profiles, is_product in FAMILIES]
    if not population:
        return [Trial(kernel) for kernel in fresh]
    if (best := population[0].kernel).nugget > ALL_NOISE:
        return [Trial(kernel, best) for kernel in (best, *fresh)]
    kernels, wanted = [candidate.kernel for candidate in population], TASKS * (2 if count < 200 else 1)
    grown = [
        Trial(kernel, kernels[0], growth)
        for kernel in kernels
        for growth, name, most in (("direction", "directions", MOST_DIRECTIONS), ("front", "fronts", MOST_FRONTS))
        if kernel.parameters[name].shape[1] < most and SAMPLES_PER_PARAMETER * (size(kernel) - 2 * dimension) < sites
    ][: wanted // 2]
    return grown + [Trial(kernel, kernels[0]) for kernel in kernels[: wanted - len(grown)]]


def fit_trial(trial: Trial, unit: Floats, values: Floats) -> Candidate:
    kernel, few = trial.kernel, slice(None, None, -(-len(unit) // BLOCK))
    if trial.may_shift and "clearance" not in kernel.parameters and has_long_tail(values):
        kernel = kernel.changed(clearance=np.array(-1.0), power=np.array(0.5))
    if trial.growth:
        kernel = (_with_direction if trial.growth == "direction" else _with_front)(kernel, unit[few], values[few])
    rows = np.sort(np.random.default_rng(0).permutation(len(unit))[:MOST_SAMPLES])
    blocks = (
        [rows[block] for block in _neighbourhoods(trial.metric.embed(unit[rows]).features)] if trial.metric else [rows]
    )
    kernel, cost = optimise(kernel, unit, values, blocks, EVALUATIONS if len(blocks) == 1 else LATE_EVALUATIONS)
    if not trial.growth and (noisy := _with_noise(kernel, unit[blocks[0]], values[blocks[0]])):
        kernel, cost = min((kernel, cost), optimise(noisy, unit, values, blocks, NOISE_EVALUATIONS), key=lambda k: k[1])
    return Candidate(kernel, cost + PENALTY * size(kernel))


def survivors(fitted: list[Candidate]) -> list[Candidate]:
    """The best of each family, best first, and then the others."""
    ranked = sorted(fitted, key=lambda candidate: candidate.score)
    families = [(candidate.kernel.profiles, candidate.kernel.is_product) for candidate in ranked]
    return [ranked[place] for place in sorted(range(len(ranked)), key=lambda k: families[:k].count(families[k]))]


def members(population: list[Candidate], count: int) -> list[LearnedKernel]:
    """The kernels whose mean is the model. With few samples a runner-up is often as good, and errs elsewhere."""
    ranked = sorted(population, key=lambda candidate: candidate.score)
    return [candidate.kernel for candidate in ranked[: 3 if count <= MOST_FOR_A_MEAN else 1]]


def _neighbourhoods(features: Floats) -> list[Ints]:
    """Rows in groups of equal size, by cuts across the longest extent."""

    def split(rows: Ints, parts: int) -> list[Ints]:
        if parts == 1:
            return [np.sort(rows)]
        centred = features[rows] - features[rows].mean(axis=0)
        rows = rows[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")]
        cut = len(rows) * (parts // 2) // parts
        return split(rows[:cut], parts // 2) + split(rows[cut:], parts - parts // 2)

    return split(np.arange(len(features)), -(-len(features) // BLOCK))


def _extended(kernel: LearnedKernel, at: int, count: int, **columns: Floats) -> LearnedKernel:
    """With `count` more features at one place of the embedding."""
    p = kernel.parameters
    added = {name: np.concatenate([p[name], new], axis=-1) for name, new in columns.items()}
    added |= {name: np.insert(p[name], [at] * count, np.median(p[name])) for name in ("finer", "share") if name in p}
    return kernel.changed(**added)


def _with_noise(kernel: LearnedKernel, unit: Floats, values: Floats) -> LearnedKernel | None:
    """The kernel with its finest detail taken for noise, if that is nearly as likely.

    A nugget that has once become negligible has no slope to climb back on, and a rough kernel then mimics the noise.
    """
    at = kernel.embed(unit)
    inverse = lapack.dtrtri(factorise(kernel, at)[1], overwrite_c=True)[0]
    unexplained = np.quantile(at.amplitude**2 / np.einsum("ij,ij->i", inverse, inverse), 0.25)
    if kernel.nugget > unexplained / 10:
        return None
    p, noisy = kernel.parameters, kernel.changed(nugget=np.clip(np.log(unexplained / 2), -29, 0))
    if "mix" in p:
        noisy = noisy.changed(finer=np.minimum(p["finer"], PRIORS["finer"].mean))
    loss = cost_and_gradient(noisy, unit, values)[0] - cost_and_gradient(kernel, unit, values)[0]
    return noisy if loss < NEARLY_AS_LIKELY * len(unit) else None


def _with_direction(kernel: LearnedKernel, unit: Floats, values: Floats) -> LearnedKernel:
    """The cost is quadratic in a short new direction, and falls fastest along the lowest eigenvector of that form."""
    d, k = kernel.parameters["directions"].shape
    curvature = cost_and_gradient(_extended(kernel, d + k, d, directions=PROBE * np.eye(d)), unit, values)[1][
        "directions"
    ][:, k:]
    # Measured against the present metric, in which all directions are equally well resolved.
    p = kernel.parameters
    metric = np.diag(np.exp(2 * p["scale"]) + 1e-4) + p["directions"] @ p["directions"].T
    root = np.linalg.cholesky(metric)
    direction = root @ np.linalg.eigh(root.T @ (curvature + curvature.T) @ root)[1][:, :1]
    return _extended(kernel, d + k, 1, directions=0.7 * direction)


def _with_front(kernel: LearnedKernel, unit: Floats, values: Floats) -> LearnedKernel:
    """The most promising of some random fronts, which mostly face the way that the function varies."""
    p, random = kernel.parameters, np.random.default_rng(len(unit))
    features = np.column_stack([np.diag(np.exp(p["scale"])), p["directions"], p["fronts"] * p["height"]])
    normals = features @ (
        random.normal(size=(features.shape[1], FRONT_TRIALS)) * np.linalg.norm(features, axis=0)[:, None]
    )
    normals *= random.uniform(3, 10, FRONT_TRIALS) / (np.linalg.norm(normals, axis=0) + 1e-300)
    offsets = -np.einsum("kd,dk->k", kernel.embed(unit[random.integers(len(unit), size=FRONT_TRIALS)]).warped, normals)
    at, old = features.shape[1], len(p["height"])
    probe = _extended(kernel, at, FRONT_TRIALS, fronts=normals, offset=offsets, height=np.full(FRONT_TRIALS, PROBE))
    best = [int(np.argmin(cost_and_gradient(probe, unit, values)[1]["height"][old:]))]
    height = 0.3 * np.linalg.norm(features.T @ normals[:, best]) / np.sum(normals[:, best] ** 2)
    return _extended(kernel, at, 1, fronts=normals[:, best], offset=offsets[best], height=np.array([height]))
