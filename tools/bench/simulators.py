"""Third-party simulators as functions on the unit cube, each a few milliseconds a run.

The learned method's constants were chosen on TUNING. UNSEEN took no part in that.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from functions import Problem


def simulator(name: str, run: Callable[..., float], **ranges: tuple[float, float]) -> Problem:
    low, high = np.array(list(ranges.values()), dtype=float).T
    return Problem(name, len(low), lambda unit: np.array([float(run(*row)) for row in low + (high - low) * unit]))


@cache
def mixture(mechanism: str):
    import cantera

    return cantera.Solution(mechanism)


def ignition_delay(temperature, bar, equivalence, nitrogen, branching, abstraction):
    """Cantera: seconds until hydrogen at constant volume is 200 K hotter, with two reaction rates scaled."""
    import cantera

    gas = mixture("h2o2.yaml")
    gas.set_multiplier(1)
    for reaction, factor in ((10, branching), (2, abstraction)):
        gas.set_multiplier(factor, reaction)
    gas.TP = temperature, 1e5 * bar
    gas.set_equivalence_ratio(equivalence, "H2", {"O2": 1, "N2": nitrogen})
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network, history = cantera.ReactorNet([reactor]), [(temperature, 0.0)]
    while history[-1][0] <= temperature + 200:
        time = network.step()
        history.append((reactor.T, time))
    return np.interp(temperature + 200, *zip(*history[-2:], strict=True))


def fluid_property(fluid, wanted, known, value, megapascals):
    from CoolProp.CoolProp import PropsSI

    return PropsSI(wanted, known, value, "P", 1e6 * megapascals, fluid)


def brayton_efficiency(cold, low, high, hot, compressor, turbine, recuperator):
    """CoolProp: a recuperated supercritical CO2 cycle."""
    state = partial(fluid_property, "CO2")

    def isentropic_change(temperature, start, end):
        return state("H", "S", state("S", "T", temperature, start), end) - state("H", "T", temperature, start)

    compression, expansion = (
        isentropic_change(cold, low, high) / compressor,
        -turbine * isentropic_change(hot, high, low),
    )
    compressed, heated = state("H", "T", cold, low) + compression, state("H", "T", hot, high)
    recovered = recuperator * (heated - expansion - state("H", "T", state("T", "H", compressed, high), low))
    return (expansion - compression) / (heated - compressed - recovered)


def airfoil(coefficient, alpha, reynolds, n_crit, nose, middle, tail, lower_nose, lower_tail):
    """NeuralFoil: a coefficient of a Kulfan airfoil."""
    import neuralfoil

    shape = {
        "upper_weights": np.interp(range(8), [0, 3.5, 7], [nose, middle, tail]),
        "lower_weights": np.linspace(lower_nose, lower_tail, 8),
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    results = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha, reynolds, n_crit=n_crit, model_size="large")
    return results[coefficient][0]


def panel_power(irradiance, celsius, *diode):
    """pvlib: the maximum power of De Soto's single-diode model."""
    from pvlib import pvsystem

    circuit = pvsystem.calcparams_desoto(irradiance, celsius, 0.004, *diode)
    return pvsystem.max_power_point(*circuit, method="newton")["p_mp"]


@cache
def square():
    import skfem

    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
    x, y = np.asarray(basis.global_coordinates())
    waves = sorted(np.ndindex(5, 5), key=lambda pair: np.square(np.add(pair, 1)).sum())[:12]
    modes = [4 / (i * i + j * j) * np.sin(i * np.pi * x) * np.sin(j * np.pi * y) for i, j in np.add(waves, 1)]
    return basis, np.array(modes), skfem.LinearForm(lambda v, _: v).assemble(basis)


def diffusion(*weights):
    """scikit-fem: Poisson's equation with a log-linear conductivity, at one point."""
    import skfem
    from skfem.helpers import dot, grad

    basis, modes, load = square()
    conductivity = np.exp(np.tensordot(weights, modes, 1))
    stiffness = skfem.BilinearForm(lambda u, v, _: conductivity * dot(grad(u), grad(v))).assemble(basis)
    solution = skfem.solve(*skfem.condense(stiffness, load, D=basis.get_dofs()))
    return solution[np.linalg.norm(basis.doflocs.T - [0.375, 0.625], axis=1).argmin()]


def nitric_oxide(temperature, bar, equivalence, hydrogen, carbon_dioxide, steam):
    """Cantera: the mole fraction of NO in an adiabatic flame at equilibrium."""
    gas = mixture("gri30.yaml")
    gas.TP = temperature, 1e5 * bar
    oxidiser = {"O2": 1, "N2": 3.76, "CO2": carbon_dioxide, "H2O": steam}
    gas.set_equivalence_ratio(equivalence, {"CH4": 1 - hydrogen, "H2": hydrogen}, oxidiser)
    gas.equilibrate("HP")
    return gas["NO"].X[0]


def heat_pump(evaporating, condensing, superheat, subcooling, compressor, pressure_loss):
    """CoolProp: the coefficient of performance of a propane heat pump."""
    from CoolProp.CoolProp import PropsSI

    state = partial(fluid_property, "Propane")
    low, high = (PropsSI("P", "T", kelvin, "Q", 1, "Propane") / 1e6 for kelvin in (evaporating, condensing))
    suction, entropy = (state(wanted, "T", evaporating + superheat, low * (1 - pressure_loss)) for wanted in "HS")
    work = (state("H", "S", entropy, high) - suction) / compressor
    return (suction + work - state("H", "T", condensing - subcooling, high)) / work


def daily_sunlight(latitude, declination, tilt, azimuth, turbidity, altitude, albedo):
    """pvlib: the clear-sky energy on a tilted plane in a day, in kWh per square metre."""
    from pvlib import atmosphere, clearsky, irradiance, solarposition

    angles = np.radians(latitude), np.radians(np.arange(-178.75, 180, 2.5)), np.radians(declination)
    zenith = solarposition.solar_zenith_analytical(*angles)
    bearing, day = np.degrees(solarposition.solar_azimuth_analytical(*angles, zenith)), zenith < 1.55
    zenith, bearing = np.degrees(zenith[day]), bearing[day]
    mass = atmosphere.get_absolute_airmass(atmosphere.get_relative_airmass(zenith), atmosphere.alt2pres(altitude))
    sky = clearsky.ineichen(zenith, mass, turbidity, altitude)
    light = irradiance.get_total_irradiance(
        tilt, azimuth, zenith, bearing, sky["dni"], sky["ghi"], sky["dhi"], albedo=albedo
    )
    return light["poa_global"].sum() / 6000


def cantilever_stress(length, root, waist, tip, camber, poisson, load_angle):
    """scikit-fem: the largest von Mises stress in a tapered, curved plate with a load at its end."""
    import skfem
    from skfem.helpers import sym_grad
    from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 17), np.linspace(-0.5, 0.5, 5))
    s, t = grid.p
    depth = np.polyval(np.polyfit([0, 0.5, 1], [root, waist, tip], 2), s)
    mesh = skfem.MeshQuad(np.array([length * s, depth * t + camber * s**2]), grid.t)
    basis, lame = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1())), lame_parameters(1, poisson)
    load = np.zeros(basis.N)
    load[basis.nodal_dofs[:, s == 1]] = np.array([[np.cos(load_angle)], [np.sin(load_angle)]]) / 5
    system = skfem.condense(linear_elasticity(*lame).assemble(basis), load, D=basis.nodal_dofs[:, s == 0].ravel())
    (xx, xy), (_, yy) = linear_stress(*lame)(sym_grad(basis.interpolate(skfem.solve(*system))))
    return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2).max()


WING = {"alpha": (-2, 10), "re": (2e5, 3e6), "n": (5, 11), "u1": (0.12, 0.25), "u2": (0.12, 0.3), "u3": (0.1, 0.25),
        "l1": (-0.2, -0.08), "l2": (-0.15, 0.05)}  # fmt: skip
TUNING = [
    simulator("ignition", ignition_delay, t=(1000, 1400), p=(1, 10), phi=(0.5, 2), n2=(2, 8), k1=(0.5, 2), k2=(0.5, 2)),
    simulator("co2_cycle", brayton_efficiency, t1=(305, 320), p1=(7.8, 10), p2=(18, 30), t3=(750, 950), c=(0.8, 0.92),
              t=(0.85, 0.95), r=(0.85, 0.97)),
    simulator("drag", partial(airfoil, "CD"), **WING),
    simulator("lift", partial(airfoil, "CL"), **WING),
    simulator("pv_power", panel_power, g=(100, 1100), t=(0, 70), a=(1.4, 2), il=(5, 9), io=(1e-10, 1e-9),
              shunt=(100, 800), series=(0.1, 0.8)),
    simulator("diffusion", diffusion, **{f"y{mode}": (-1, 1) for mode in range(12)}),
]  # fmt: skip
UNSEEN = [
    simulator("nitric_oxide", nitric_oxide, t=(300, 800), p=(1, 30), phi=(0.5, 1.4), h2=(0, 0.6), co2=(0, 0.5),
              h2o=(0, 0.5)),
    simulator("heat_pump", heat_pump, te=(248, 283), tc=(303, 353), sh=(2, 20), sc=(1, 15), c=(0.55, 0.85),
              dp=(0, 0.1)),
    simulator("sunlight", daily_sunlight, lat=(10, 60), dec=(-23, 23), tilt=(0, 90), az=(90, 270), tl=(2, 7),
              alt=(0, 3000), albedo=(0.1, 0.8)),
    simulator("cantilever", cantilever_stress, length=(4, 10), root=(0.8, 1.6), waist=(0.5, 1.2), tip=(0.3, 0.8),
              camber=(-1, 1), nu=(0.2, 0.4), angle=(0.3, 1.6)),
]  # fmt: skip
