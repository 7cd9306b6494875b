"""An installation without a compiler plans the same, and no kernel reads past an array."""

import sys

import numpy as np
import pytest

from regret_mpc_ros import Controller, Observation, load_scenario, simulate
from regret_mpc_ros.control import plan_writer
from regret_mpc_ros.solvers import free_path, two_qps, warm_qp
from regret_mpc_ros.solvers.compiled import kernels

pytestmark = pytest.mark.skipif(kernels is None, reason="no C compiler was found")
USERS = plan_writer, free_path, two_qps, warm_qp


def saturated(**controller):
    changes = {"controller": {"horizon": 12, "replan_every": 1, **controller}}
    return load_scenario("double_integrator", changes | {"simulation.steps": 20})


@pytest.mark.parametrize(
    "scenario",
    [
        *(saturated(mode=mode) for mode in ("regret", "hinf", "h2", "adaptive")),
        saturated(mode="h2", replan_every=3, delay_steps=1),
        saturated(mode="regret").override({"setpoints": [{"step": 0, "x": [8, 0]}]}),
    ],
    ids=["regret", "hinf", "h2", "adaptive", "delayed", "setpoint"],
)
def test_the_stand_ins_give_the_same_run_and_certificates(scenario, monkeypatch):
    compiled = simulate(scenario)
    for module in USERS:
        monkeypatch.setattr(module, "kernels", None)
    plain = simulate(scenario)
    np.testing.assert_allclose(compiled.u, plain.u, atol=1e-6)
    gaps = [[each.gap for each in run.replans] for run in (compiled, plain)]
    np.testing.assert_allclose(*gaps, atol=1e-6)
    assert compiled.violations == 0 and np.abs(compiled.u).max() > 0.999


@pytest.mark.parametrize("x", [np.array([[-5.0, 9], [1, 9]])[:, 0], np.array([-5, 1]), [[-5], [1]]])
def test_a_state_may_be_a_column_or_of_integers(x):
    given, plain = (
        Controller(saturated()).update(Observation(0, each)) for each in (x, np.array([-5.0, 1]))
    )
    np.testing.assert_array_equal(given.nominal, plain.nominal)


@pytest.mark.parametrize("name", ["add_product", "least_distance", "free_plan", "pin_first_input"])
def test_each_array_of_a_real_call_is_refused_if_it_is_too_short_or_long(name, monkeypatch):
    kernel, calls = getattr(kernels, name), []
    monkeypatch.setattr(kernels, name, lambda *given: calls.append(given) or kernel(*given))
    simulate(saturated(mode="hinf"))
    given = calls[-1]
    arrays = [i for i, each in enumerate(given) if isinstance(each, np.ndarray)]
    held = [sys.getrefcount(given[i]) for i in arrays]
    for i in arrays:
        for size in {max(given[i].size - 1, 0), given[i].size + 1} - {given[i].size}:
            with pytest.raises(ValueError, match="sizes"):
                kernel(*given[:i], np.zeros(size), *given[i + 1 :])
    integers = np.zeros(given[0].shape, dtype=np.int64)
    for wrong in given[:-1], (*given[:-1], "text"), (None, *given[1:]), (integers, *given[1:]):
        with pytest.raises((TypeError, ValueError)):
            kernel(*wrong)
    del wrong
    assert held == [sys.getrefcount(given[i]) for i in arrays]
