"""The guides and the score of `optimize`, against differences, quadrature and a dense process."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import cube, scatter, smooth

from mpimlski.goals.optimum.guide import fit_guide
from mpimlski.goals.optimum.posterior import Parameters, solve
from mpimlski.goals.optimum.score import Improvement, log_improvement
from mpimlski.goals.optimum.seeker import Seeker
from mpimlski.goals.optimum.space import Space
from mpimlski.goals.optimum.warp import Warp
from mpimlski.inputs.bounds import make_box

X = scatter(25, cube(3))


def differences(function, x):
    return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(x.shape[-1])]).T / 2e-5


def test_the_posterior_has_the_slopes_that_it_gives():
    vector = np.array([0.3, -0.2, 0.8, 0.5, -1, 0.1, -2, 0.5, -1, -6])
    u = (smooth(X) - smooth(X).min()) / np.ptp(smooth(X))
    expected = differences(lambda own: solve(Parameters.of(own), X, u).misfit, vector)
    assert np.allclose(solve(Parameters.of(vector), X, u).slopes, expected, atol=1e-5)


def test_the_score_has_the_slopes_that_it_gives():
    guides = [fit_guide(X, np.cos(9 * X[:, k]) + smooth(X), is_smooth=False) for k in (0, 1)]
    score = Improvement(guides, np.array([guide.warped(0.3) for guide in guides]), np.array([0, 1.0]), daring=0.5)
    x = scatter(6, cube(3), seed=1)
    assert np.allclose(score(x, slopes=True)[1], differences(lambda own: score(own)[0], x), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("z", [-1e5, -900.0, -30.0, -2.0, 0.0, 3.0, 50.0])
def test_the_improvement_is_its_integral_far_into_the_tail(z):
    scale = max(1, -z)  # the integral of t phi(z - t) over t > 0, with phi(min(z, 0)) taken out

    def integrand(s):
        return s * np.exp(z * s / scale - (s / scale) ** 2 / 2 - max(z, 0) ** 2 / 2)

    integral = integrate.quad(integrand, 0, 100, points=[max(z, 1)])[0] / scale**2
    expected = np.log(integral) + stats.norm.logpdf(min(z, 0))
    assert log_improvement(np.array([z]))[0] == pytest.approx(expected, rel=1e-13, abs=1e-5)


def test_a_warp_is_undone_within_and_beyond_the_runs():
    warp, u = Warp(1e-4, 0.3), np.linspace(-1, 2, 31)
    assert np.allclose(warp.inverse(warp(u)), u, atol=1e-12)


def test_noise_is_found_only_where_there_is_some():
    x = scatter(60, cube(2))
    guide = fit_guide(x, x[:, 0] + 0.05 * np.random.default_rng(1).normal(size=60), is_smooth=True)
    assert guide.noise * guide.cost_per_unit(0.5) == pytest.approx(0.05, rel=0.3)
    assert fit_guide(x, smooth(x), is_smooth=True).noise == 0


def test_sites_follow_from_the_runs_in_any_order_and_keep_clear_of_those_in_progress():
    costs, space = smooth(X)[:, None], Space(make_box(cube(3), 1e-6))
    sites = Seeker(space, X, costs, seed=0).next_sites(X[:0], 4, budget=100)
    assert np.array_equal(Seeker(space, X[::-1], costs[::-1], seed=0).next_sites(sites[:2], 2, budget=100), sites[2:])
    assert len(np.unique(sites.round(5), axis=0)) == 4
