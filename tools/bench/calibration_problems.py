"""Simulators to calibrate. Each maps points (n, d) to what an experiment would measure of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True)
class Problem:
    simulate: Callable
    bounds: list[tuple]
    truth: list[float]
    noise: float | np.ndarray
    is_relative: bool = False
    chain: int = 100_000
    """Steps of the reference chain, over all its walkers."""

    def deviations(self, values):
        return self.noise * np.abs(values) if self.is_relative else self.noise + 0 * values

    def measure(self, point, random):
        values = self.simulate(np.array([point], dtype=float))[0]
        return values + self.deviations(values) * random.normal(size=len(values))

    def _ends(self):
        is_log = np.array([len(own) > 2 for own in self.bounds])
        ends = np.array([own[:2] for own in self.bounds], dtype=float).T
        ends[:, is_log] = np.log(ends[:, is_log])
        return is_log, *ends

    def from_unit(self, unit):
        is_log, low, high = self._ends()
        points = low + (high - low) * unit
        points[:, is_log] = np.exp(points[:, is_log])
        return points

    def to_unit(self, points):
        is_log, low, high = self._ends()
        points = np.array(points, dtype=float)
        points[:, is_log] = np.log(points[:, is_log])
        return (points - low) / (high - low)


def oxygen(points):
    """Biochemical oxygen demand on five days. The posterior is a banana."""
    return points[:, :1] * (1 - np.exp(-points[:, 1:] * np.array([1, 2, 3, 5, 7])))


def epidemic(points):
    """The infected of an SIR model at twelve times, by Runge and Kutta."""
    contact, recovery, first = points.T
    state, kept, step = np.array([1 - first, first]), [], 0.5

    def rate(own):
        return np.array([-contact * own[0] * own[1], (contact * own[0] - recovery) * own[1]])

    for _ in range(12):
        for _ in range(6):
            k1 = rate(state)
            k2 = rate(state + step / 2 * k1)
            k3 = rate(state + step / 2 * k2)
            state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(state + step * k3))
        kept.append(state[1])
    return np.array(kept).T


def solar_cell(points):
    """pvlib: the current of a module at eight voltages, from the five numbers of its single diode."""
    from pvlib.pvsystem import i_from_v

    return i_from_v(np.array([0, 12, 22, 27, 30, 32, 34, 36.0]), *points.T[:, :, None], method="lambertw")


@cache
def _plate():
    import skfem
    from skfem.helpers import dot, grad

    basis = skfem.Basis(skfem.MeshTri.init_tensor(np.linspace(0, 1.5, 10), np.linspace(0, 1, 7)), skfem.ElementTriP1())
    x, y = np.asarray(basis.global_coordinates())
    zones, free = (2 * x).astype(int) + 3 * (2 * y).astype(int), basis.complement_dofs(basis.get_dofs())
    form = skfem.BilinearForm(lambda u, v, w: w.inside * dot(grad(u), grad(v)))
    parts = [form.assemble(basis, inside=1.0 * (zones == zone)).toarray()[np.ix_(free, free)] for zone in range(6)]
    return np.array(parts), skfem.LinearForm(lambda v, _: v).assemble(basis)[free]


def plate(points):
    """scikit-fem: the temperatures at fourteen nodes of a heated plate, from the conductivities of its six zones."""
    parts, load = _plate()
    loads = np.tile(load[:, None], (len(points), 1, 1))
    return np.linalg.solve(np.tensordot(points, parts, 1), loads)[:, ::3, 0]


def building(points):
    """A shear building with ten unknown storeys: its lowest five frequencies, and the shape of its first mode."""
    drifts = np.eye(10) - np.eye(10, k=-1)
    squares, shapes = np.linalg.eigh(drifts.T @ (points[:, :, None] * drifts))
    return np.column_stack([np.sqrt(squares[:, :5]), shapes[:, :-1, 0] / shapes[:, -1:, 0]])


def polar(points):
    """NeuralFoil: lift and drag at four angles, from the tunnel's turbulence, its misalignment, and the camber."""
    import neuralfoil

    critical, offset, camber = np.repeat(points, 4, axis=0).T
    shape = {
        "upper_weights": 0.17 + np.ones((8, 1)) * camber,
        "lower_weights": -0.13 + np.ones((8, 1)) * camber,
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    alpha = np.tile([0, 3, 6, 9], len(points)) + offset
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha, 5e5, n_crit=critical, model_size="medium")
    return np.column_stack([aero["CL"].reshape(-1, 4), aero["CD"].reshape(-1, 4)])


def drug(points):
    """The concentration at ten times after an injection into two compartments."""
    clearance, volume, exchange, tissue = points.T[:, :, None]
    out, there, back = clearance / volume, exchange / volume, exchange / tissue
    total = out + there + back
    gap = np.sqrt(total**2 - 4 * out * back)
    fast, slow, times = (total + gap) / 2, (total - gap) / 2, np.array([0.1, 0.25, 0.5, 1, 2, 3, 5, 8, 12, 18])
    return 100 / volume * ((fast - back) * np.exp(-fast * times) + (back - slow) * np.exp(-slow * times)) / gap


TUNED = {
    "oxygen": Problem(oxygen, [(10, 40), (0.05, 2)], [20, 0.4], 0.7),
    "epidemic": Problem(epidemic, [(0.3, 1), (0.05, 0.3), (1e-4, 1e-2, "log")], [0.55, 0.16, 2e-3], 0.01),
    "solar cell": Problem(
        solar_cell,
        [(7, 9), (1e-10, 1e-8, "log"), (0.1, 0.6), (100, 1000, "log"), (1.5, 1.8)],
        [8.2, 8e-10, 0.3, 250, 1.62],
        0.02,
        chain=1_000_000,
    ),
    "plate": Problem(plate, [(0.3, 3, "log")] * 6, [0.7, 1.6, 1.0, 2.0, 0.55, 1.2], 0.03, is_relative=True),
    "building": Problem(
        building, [(0.5, 1.5)] * 10, [1.2, 1.1, 0.7, 1.0, 1.15, 0.9, 0.8, 1.05, 0.95, 0.85], 0.01, is_relative=True
    ),
}
KEPT_OUT = {
    "polar": Problem(polar, [(4, 12), (-1, 1), (0, 0.08)], [7.5, 0.3, 0.03], np.repeat([0.01, 2e-4], 4), chain=40_000),
    "drug": Problem(
        drug, [(2, 8, "log"), (5, 20, "log"), (3, 20, "log"), (15, 60, "log")], [4.5, 9, 8, 33], 0.05, is_relative=True
    ),
}
PROBLEMS = TUNED | KEPT_OUT
