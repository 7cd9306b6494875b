"""The projection method: its two projections, its closed forms, and its choice of policy."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import condensed, rescaled
from random_plants import random_scenario
from scipy.optimize import brentq

from regret_mpc_ros import Scenario, load_scenario, simulate, solve
from regret_mpc_ros.solvers import backends
from regret_mpc_ros.solvers.interior import interior_point
from regret_mpc_ros.solvers.projection import excess, projection

SEEDS = st.integers(0, 10**6)
needs_compiler = pytest.mark.skipif(excess.kernels is None, reason="no C compiler was found")
both_kernels = pytest.mark.parametrize(
    "kernel",
    [pytest.param(excess.kernels, id="C", marks=needs_compiler), pytest.param(None, id="NumPy")],
)

SPECTRA = {
    "spread": lambda rng, rank: rng.uniform(0, 1.5, rank),
    "repeated": lambda rng, rank: rng.choice([0, 0.5, 1, 1.2, 3], rank),
    "on the edge": lambda rng, rank: 1 + 1e-5 * rng.normal(size=rank),
    "one large": lambda rng, rank: np.r_[20, rng.uniform(0.9, 1.02, rank - 1)],
}


@both_kernels
@pytest.mark.parametrize("spectrum", SPECTRA)
@given(seed=SEEDS, rows=st.integers(1, 110), columns=st.integers(1, 110), aligned=st.booleans())
def test_the_ball_cuts_singular_values_down_to_one(kernel, spectrum, seed, rows, columns, aligned):
    rng, rank = np.random.default_rng(seed), min(rows, columns)
    left, right = (np.linalg.qr(rng.normal(size=(side, rank)))[0] for side in (rows, columns))
    left, values = np.eye(rows, rank) if aligned else left, SPECTRA[spectrum](rng, rank)
    expected = left * np.maximum(values - 1, 0) @ right.T
    with patch.object(excess, "kernels", kernel):
        np.testing.assert_allclose(excess.over_ball(left * values @ right.T), expected, atol=1e-4)


@both_kernels
@pytest.mark.parametrize("side", [1, 20, 33, 96])
def test_the_ball_cuts_every_one_of_many_equal_singular_values(kernel, side):
    with patch.object(excess, "kernels", kernel):
        np.testing.assert_allclose(excess.over_ball(3 * np.eye(side)), 2 * np.eye(side), atol=1e-4)


@both_kernels
@given(seed=SEEDS, count=st.integers(0, 4), columns=st.integers(2, 70))
def test_a_row_is_shrunk_until_it_just_fits(kernel, seed, count, columns):
    rng = np.random.default_rng(seed)
    rows, bounds = rng.normal(size=(count, columns)).round(1), rng.uniform(-1, columns, count)
    with patch.object(excess, "kernels", kernel):
        found = excess.over_rows(rows, bounds)
    assert found.shape == rows.shape
    for row, bound, cut in zip(rows, bounds, found, strict=True):

        def beyond(price, row=row, bound=bound):
            return row[0] - price + np.maximum(np.abs(row[1:]) - price, 0).sum() - bound

        price = brentq(beyond, 0, 100) if beyond(0) > 0 else 0.0
        np.testing.assert_allclose(cut, np.r_[price, row[1:].clip(-price, price)], atol=1e-5)


@needs_compiler
@pytest.mark.parametrize(("side", "out", "claimed"), [(4, 3, 4), (4, 4, 5), (4, 4, 0), (97,) * 3])
def test_the_compiled_code_refuses_sizes_that_would_overrun(side, out, claimed):
    S = np.zeros((side, side), np.float32)
    with pytest.raises(ValueError, match="sizes"):
        excess.kernels.over_ball(S, S, np.zeros((out, side), np.float32), claimed)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_priors_own_feedback_solves_its_least_squares_problem(seed):
    problem, _ = condensed(random_scenario(seed, correlation=0.7))
    root = np.linalg.cholesky(problem.prior)
    for gains, future, seen in zip(problem.prior_feedback, problem.N, problem.causal, strict=True):
        best = np.linalg.lstsq(root[seen].T, -future @ root, rcond=None)[0]
        np.testing.assert_allclose(gains, np.r_[best, np.zeros((~seen).sum())], atol=1e-9)


@pytest.mark.parametrize("mode", ["regret", "hinf"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_no_feedback_answers_the_blind_spot_and_some_feedback_does_no_worse(seed, mode):
    scenario = random_scenario(seed, mode=mode, correlation="none", gap=1e-6, sigma=1.0)
    problem, _ = condensed(scenario)
    level, w, unanswered = problem.blind_spot
    U = problem.causal * np.random.default_rng(seed).normal(size=problem.N.shape)
    fixed = unanswered != 0
    np.testing.assert_allclose(((U + problem.N) @ w)[fixed], unanswered[fixed], atol=1e-12)
    assert unanswered @ unanswered + w @ problem.delta_ww @ w == pytest.approx(level)
    far_from_bounds = problem.parameters(0 * scenario.simulation.x0) * 1e3
    assert interior_point.solve(problem, far_from_bounds).value == pytest.approx(level, rel=1e-4)


@both_kernels
@pytest.mark.parametrize("mode", ["regret", "hinf", "h2"])
def test_it_comes_near_the_interior_points_choice_and_polishing_reaches_it(kernel, mode):
    settings = {"mode": mode, "horizon": 12, "correlation": 0.9}
    scenario = load_scenario("paper", {"controller": settings, "simulation.x0": [0, 0, 0]})
    problem, q = condensed(scenario)
    exact = interior_point.solve(problem, q)
    expected = problem.expected_excess(exact.U)
    assert problem.expected_excess(0 * exact.U) > 1.05 * expected
    for polish, tolerance in (False, 0.02), (True, 1e-3):
        with patch.object(excess, "kernels", kernel):
            found = projection.solve(problem, q, polish)
        assert found.value == pytest.approx(exact.value, rel=1e-3)
        assert problem.expected_excess(found.U) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(("plant", "horizon"), [("paper", 13), ("cartpole", 15)])
def test_the_closed_loop_is_the_interior_points(plant, horizon, monkeypatch):
    monkeypatch.setenv("REGRET_MPC_CACHE", "off")
    settings = {"horizon": horizon, "replan_every": horizon}
    scenario = load_scenario(plant, {"controller": settings})
    scenario = scenario.override({"simulation.x0": 0 * scenario.simulation.x0})
    with monkeypatch.context() as context:
        context.delattr(interior_point, "solve")
        projected = simulate(scenario).cost
    monkeypatch.setattr(backends, "_SMALL", np.inf)
    assert projected == pytest.approx(simulate(scenario).cost, rel=5e-3)


def test_solve_can_polish(monkeypatch):
    scenario = load_scenario("paper", {"controller.horizon": 13})
    quick, polished = solve(scenario), solve(scenario, polish=True)
    monkeypatch.setattr(backends, "_SMALL", np.inf)
    exact = solve(scenario, polish=True).feedback
    errors = [np.linalg.norm(each.feedback - exact) for each in (quick, polished)]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize(("state", "cost"), [(1e-4, 1e-6), (1e3, 1e5), (1e-6, 1e8), (1e6, 1e-8)])
def test_the_units_do_not_matter(state, cost):
    found = projection.solve(*condensed(rescaled(load_scenario("paper"), state, cost)))
    assert found.value == pytest.approx(3.569279 * cost * state**2, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_it_gives_up_quietly_where_the_constraints_raise_the_value():
    problem, _ = condensed(load_scenario("paper", {"controller": {"horizon": 8, "gap": 1e-3}}))
    tight, origin = replace(problem, room=0.85 * problem.room), problem.parameters(np.zeros(3))
    assert interior_point.solve(tight, origin).lower_bound > 1.005 * problem.least_level
    assert projection.solve(tight, origin) is None


@pytest.mark.parametrize("mode", ["regret", "hinf"])
@pytest.mark.parametrize("poles", [[0.9, 0.7, 0.5, 0.3], [0.9] * 4])
def test_it_solves_plants_whose_ball_has_many_small_multipliers(poles, mode):
    content = {
        "plant": {"A": np.diag(poles), "B": np.eye(4), "dt": 1},
        "cost": {"Q": 1, "R": 1},
        "constraints": {},
        "disturbance_set": {"w_min": -0.1, "w_max": 0.1},
        "controller": {"horizon": 10, "mode": mode, "gap": 1e-4},
        "simulation": {"x0": [0] * 4},
    }
    problem, q = condensed(Scenario.from_dict(content))
    expected = interior_point.solve(problem, q).value
    assert projection.solve(problem, q).value == pytest.approx(expected, rel=1e-4)


def test_the_rows_multipliers_certify_an_h2_solve_whose_constraints_bind():
    settings = {"mode": "h2", "horizon": 14, "correlation": 0.9}
    problem, _ = condensed(load_scenario("paper", {"controller": settings}))
    tight, origin = replace(problem, room=0.85 * problem.room), problem.parameters(np.zeros(3))
    optimum, found = interior_point.solve(tight, origin).value, projection.solve(tight, origin)
    assert 1.005 * problem.scale < found.lower_bound <= optimum <= found.value
