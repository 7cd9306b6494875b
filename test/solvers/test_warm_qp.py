"""The warm least-distance solver, against DAQP and against the conditions of optimality."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from regret_mpc_ros.solvers import compiled, warm_qp
from regret_mpc_ros.solvers.qp import least_distance
from regret_mpc_ros.solvers.warm_qp import WarmQp

needs_compiler = pytest.mark.skipif(compiled.kernels is None, reason="no C compiler was found")


@pytest.fixture(params=[pytest.param("C", marks=needs_compiler), "DAQP"])
def either(request, monkeypatch):
    if request.param == "DAQP":
        monkeypatch.setattr(warm_qp, "kernels", None)


@pytest.mark.usefixtures("either")
@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
def test_it_agrees_with_a_cold_solve_whatever_came_before(unit):
    rng = np.random.default_rng(0)
    A = unit * np.vstack((rng.normal(size=(60, 8)), np.zeros((1, 8))))
    qp, outcomes = WarmQp(A), []
    for _ in range(80):
        b, fixed = rng.uniform(-0.15, 2, len(A)), int(rng.choice([0, 0, 0, 2, 8]))
        b[rng.random(len(b)) < 0.1] = np.inf
        expected, y = least_distance(A[b < np.inf, fixed:], b[b < np.inf]), qp.solve(b, fixed=fixed)
        outcomes.append(y is None)
        assert (y is None) == (expected is None)
        if y is not None:
            np.testing.assert_allclose(unit * y, unit * np.r_[[0] * fixed, expected[0]], atol=1e-7)
            force = -qp.multipliers @ A[:, fixed:] / 2
            np.testing.assert_allclose(unit * force, unit * y[fixed:], atol=1e-7)
    assert 10 < sum(outcomes) < 70


@needs_compiler
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 30))
def test_repeated_and_dependent_rows_give_the_optimum_or_a_true_refusal(seed, columns, rows):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (rows, columns)) * 10.0 ** rng.integers(-2, 3, columns)
    qp = WarmQp(A)
    for _ in range(4):
        b = A @ rng.normal(size=columns) + rng.choice(
            [0, 0, 1, -0.2], rows, p=[0.4, 0.2, 0.35, 0.05]
        )
        y, prices = qp.solve(b), qp.multipliers
        if y is None:
            at_odds = prices > 0
            assert (
                linprog(np.zeros(columns), A[at_odds], b[at_odds], bounds=(None, None)).status == 2
            )
        else:
            assert (A @ y <= b + 1e-9).all() and (prices >= 0).all()
            assert np.abs(A @ y - b)[prices > 0].max(initial=0) <= 1e-9
            np.testing.assert_allclose(-prices @ A / 2, y, atol=1e-6 * (1 + np.abs(y).max()))


@pytest.mark.usefixtures("either")
def test_calls_without_any_work_to_spare_still_get_there():
    rng = np.random.default_rng(2)
    A = rng.normal(size=(400, 30))
    b = A @ rng.normal(size=30) + rng.uniform(0, 1, 400)
    qp, lengths = WarmQp(A), []
    while (y := qp.solve(b, work=0.0)) is None:
        assert qp.cut_off and len(lengths) < 200
        lengths.append(qp.latest @ qp.latest)
        qp = deepcopy(qp)
    assert len(lengths) > 1 and lengths == sorted(lengths)
    np.testing.assert_allclose(y, least_distance(A, b)[0], atol=1e-7)


@needs_compiler
def test_a_long_run_on_active_rows_stays_exact():
    rng = np.random.default_rng(3)
    A, room = rng.normal(size=(60, 12)), rng.uniform(0, 0.3, 60)
    qp, centre = WarmQp(A), np.ones(12)
    for _ in range(20_000):
        centre = 0.9 * centre + rng.normal(size=12)
        y = qp.solve(A @ centre + room)
        assert y is not None
    np.testing.assert_allclose(y, least_distance(A, A @ centre + room)[0], atol=1e-8)


@needs_compiler
@pytest.mark.parametrize("work", [0.0, np.inf])
@pytest.mark.parametrize("bound", [np.nan, -np.inf, -1e300, -1e20, -1e12])
def test_a_bound_that_is_all_rounding_is_refused_and_does_no_harm(bound, work):
    qp = WarmQp(np.array([[1.0, 0.0], [-1.0, 1.0]]))
    assert qp.solve(np.array([bound, 0.0]), work) is None
    np.testing.assert_allclose(qp.solve(np.array([1.0, -0.5])), [0.25, -0.25])


@pytest.mark.usefixtures("either")
@pytest.mark.parametrize("other", [-1.0, 1.0, np.nan])
def test_a_row_without_a_number_does_not_count_as_kept(other):
    assert WarmQp(np.eye(2)).solve(np.array([np.nan, other])) is None
