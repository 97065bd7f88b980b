"""Problems for the benchmark of `risk`. Each function takes points (n, d), and fails where any column is below 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Problem:
    function: Callable
    laws: list
    is_held_out: bool

    def at(self, z):
        """The margins (n, conditions) at standard normal variables."""
        tails = stats.norm.cdf(-np.abs(z))
        columns = [np.where(z[:, k] < 0, law.ppf(tails[:, k]), law.isf(tails[:, k])) for k, law in enumerate(self.laws)]
        return self.function(np.column_stack(columns))


PROBLEMS = {}


def problem(*laws, is_held_out=False):
    def register(margins):
        PROBLEMS[margins.__name__] = Problem(lambda x: np.atleast_2d(margins(*x.T)).T, list(laws), is_held_out)
        return margins

    return register


def lognormal(mean, variation):
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.sqrt(1 + variation**2))


def gumbel(mean, variation):
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def between(low, high):
    return stats.uniform(low, high - low)


normal = stats.norm


@problem(normal(), normal())
def four_branches(a, b):
    """Waarts's series system: four modes in one output."""
    curved = 3 + 0.1 * (a - b) ** 2
    along = (a + b) / np.sqrt(2)
    return np.min([curved - along, curved + along, a - b + 6 / np.sqrt(2), b - a + 6 / np.sqrt(2)], axis=0)


@problem(normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.01), normal(0.5, 0.05), normal(1, 0.2), normal(0.6, 0.1))
def pulse(mass, first_spring, second_spring, yield_point, duration, force):
    """An undamped oscillator under a rectangular pulse."""
    stiffness = first_spring + second_spring
    return 3 * yield_point - np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2))


@problem(*map(lognormal, (1.5, 0.01, 1, 0.01, 0.05, 0.02, 21.5, 100), (0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1, 0.1)))
def resonance(mass, small_mass, spring, small_spring, damping, small_damping, capacity, intensity):
    """Der Kiureghian's equipment on a structure, under white noise."""
    slow, fast = np.sqrt(spring / mass), np.sqrt(small_spring / small_mass)
    frequency, mean_damping = (slow + fast) / 2, (damping + small_damping) / 2
    detuning = 4 * mean_damping**2 + ((slow - fast) / frequency) ** 2
    coupling = mean_damping * small_damping / (damping * small_damping * detuning + small_mass / mass * mean_damping**2)
    power = (damping * slow**3 + small_damping * fast**3) * slow / (4 * mean_damping * frequency**4)
    return capacity - 3 * small_spring * np.sqrt(np.pi * intensity / (4 * small_damping * fast**3) * coupling * power)


@problem(*[lognormal(1, 0.2)] * 20)
def twenty_loads(*loads):
    """Rackwitz's sum, in which every input counts."""
    return 20 + 3.5 * 0.2 * np.sqrt(20) - np.sum(loads, axis=0)


@problem(normal(500, 100), normal(1000, 100), normal(2.9e7, 1.45e6), normal(4e4, 2e3))
def cantilever(sideways, downwards, modulus, strength):
    """Two conditions: stress and deflection."""
    width, height = 2.65, 4.05
    stress = 600 * downwards / (width * height**2) + 600 * sideways / (width**2 * height)
    deflection = 4e6 / (modulus * width * height) * np.hypot(downwards / height**2, sideways / width**2)
    return strength - stress, 2.2535 - deflection


@problem(
    lognormal(1, 0.3), lognormal(1e-13, 0.4), stats.weibull_min(8, scale=60), normal(1.12, 0.04), gumbel(1e6, 0.15)
)
def fatigue(crack, growth, stress, shape, cycles):
    """Paris's law: cycles until the crack is 25 mm long. The life spans decades."""
    life = 2 * (crack**-0.5 - 25**-0.5) / (growth * (shape * stress * np.sqrt(np.pi)) ** 3)
    return life / cycles - 0.42


@problem(between(700, 1000), normal(45, 7), normal(1.7, 0.05), normal(7, 0.15), lognormal(4e-10, 0.4),
         lognormal(400, 0.3), lognormal(0.35, 0.25))  # fmt: skip
def solar_panel(light, temperature, ideality, current, leak, shunt, series):
    """pvlib's single diode model gives too little power."""
    from pvlib import pvsystem

    parameters = pvsystem.calcparams_desoto(light, temperature, 0.004, ideality, current, leak, shunt, series)
    return pvsystem.max_power_point(*parameters, method="newton")["p_mp"] - 115


@problem(normal(4, 0.7), lognormal(1e6, 0.15), normal(9, 0.6), normal(0.18, 0.01), normal(0.2, 0.01),
         normal(0.18, 0.01), normal(-0.14, 0.01), normal(-0.05, 0.01))  # fmt: skip
def airfoil(angle, reynolds, transition, nose, middle, tail, lower_nose, lower_tail):
    """NeuralFoil's drag is too high."""
    import neuralfoil

    knots = np.array([np.interp(np.arange(8), [0, 3.5, 7], row) for row in np.eye(3)]).T
    shape = {
        "upper_weights": knots @ np.array([nose, middle, tail]),
        "lower_weights": np.linspace(lower_nose, lower_tail, 8),
        "leading_edge_weight": 0 * angle,
        "TE_thickness": 0 * angle,
    }
    found = neuralfoil.get_aero_from_kulfan_parameters(shape, angle, reynolds, n_crit=transition, model_size="medium")
    return 0.0115 - found["CD"]


@problem(lognormal(2.1e11, 0.1), lognormal(2.1e11, 0.1), lognormal(2e-3, 0.1), lognormal(1e-3, 0.1),
         *[gumbel(5e4, 0.15)] * 6, is_held_out=True)  # fmt: skip
def truss(chord_modulus, web_modulus, chord_area, web_area, *loads):
    """The deflection of a Warren truss of 23 bars, by virtual work."""
    chords = np.array([36, 100, 140, 140, 100, 36]) @ np.array(loads)
    webs = 2 * np.sqrt(2) * np.array([1, 3, 5, 5, 3, 1]) @ np.array(loads)
    return 0.14 - chords / (chord_modulus * chord_area) - webs / (web_modulus * web_area)


@problem(*[lognormal(135, 0.1)] * 5, lognormal(50, 0.3), lognormal(40, 0.3), is_held_out=True)
def portal_frame(m1, m2, m3, m4, m5, wind, weight):
    """Three mechanisms of plastic collapse in one output."""
    sway = m1 + m2 + m4 + m5 - 3.5 * wind
    combined = m1 + 2 * m3 + 2 * m4 + m5 - 3.5 * wind - 4.5 * weight
    return np.min([sway, combined, m2 + 2 * m3 + m4 - 4.5 * weight], axis=0)


@problem(normal(312, 1.2), normal(8.6e6, 1.5e5), normal(2.2e7, 5e5), stats.beta(40, 6), is_held_out=True)
def compressor(temperature, inlet, outlet, efficiency):
    """CoolProp's carbon dioxide, near its critical point, takes too much work to compress."""
    from CoolProp.CoolProp import PropsSI

    enthalpy, entropy = (PropsSI(name, "T", temperature, "P", inlet, "CO2") for name in "HS")
    return 52e3 - (PropsSI("H", "S", entropy, "P", outlet, "CO2") - enthalpy) / efficiency


@problem(*[normal()] * 15, is_held_out=True)
def two_sides(*z):
    """A rotor out of balance either way, with small terms that bend the limit."""
    weights = 0.8 ** np.arange(15)
    unbalance = weights @ np.array(z) / np.linalg.norm(weights)
    return 36 - unbalance**2 - 0.8 * z[3] * z[6] + 0.3 * z[1]
