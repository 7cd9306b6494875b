"""The controller in closed loop: its paths, setpoints, recovery and results."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from random_plants import stress_run
from small_signals import regret_gain

from regret_mpc_ros import (
    Controller,
    InfeasibleError,
    InputError,
    Observation,
    load_scenario,
    simulate,
)
from regret_mpc_ros.control.memory.forecast import Forecaster
from regret_mpc_ros.control.paper import full_solves
from regret_mpc_ros.report.printed_table import PRINTED
from regret_mpc_ros.solvers.reuse import Feedback

MODES = ["regret", "hinf", "h2"]
DETERMINISTIC = ["constant", "ramp", "sin", "step_sin", "sawtooth", "stairs"]


def cost_over_norm(name, profile, seed=0, **settings):
    changes = {f"controller.{key}": value for key, value in settings.items()}
    changes |= {"simulation.disturbance": {"profile": profile}, "simulation.seed": seed}
    run = simulate(load_scenario(name, changes))
    assert run.violations == 0
    return run.cost / np.linalg.norm(run.w)


@pytest.mark.parametrize("profile", DETERMINISTIC)
def test_h2_matches_the_printed_table_and_regret_beats_it(profile):
    h2 = cost_over_norm("paper", profile, mode="h2", replan_every=1)
    assert h2 == pytest.approx(PRINTED["h2"][profile][0], abs=0.01)
    assert cost_over_norm("paper", profile) < PRINTED["regret"][profile][6]
    assert cost_over_norm("paper", profile, replan_every=20) < PRINTED["regret"][profile][9]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("name", "changes"),
    [("double_integrator", {}), ("crazyflie", {"simulation.x0": [0.5, 0.5, -0.8] + [0] * 9})],
)
def test_reuse_goes_on_while_the_inputs_saturate(name, changes, mode):
    scenario = load_scenario(name, {"controller.mode": mode, **changes})
    run = simulate(scenario)
    assert np.abs(run.u).max() == pytest.approx(scenario.constraints.u_max[0])
    assert run.violations == 0
    assert np.mean([replan.path == "reuse" for replan in run.replans]) >= 0.9
    assert max(replan.gap for replan in run.replans) <= scenario.controller.gap


@pytest.mark.parametrize("delay", [0, 1])
def test_the_shifted_plan_carries_the_loop_when_all_else_fails(delay, monkeypatch):
    scenario = load_scenario(
        "double_integrator",
        {"controller.delay_steps": delay, "simulation.disturbance": {"profile": "vertex"}},
    )
    solver = full_solves.full_solver("structured")
    first_only = lambda problem, q, work: solver(problem, q) if q[1] == -5 else None  # noqa: E731
    monkeypatch.setattr(full_solves, "full_solver", lambda name, polish: first_only)
    monkeypatch.setattr(Feedback, "wish", lambda self, *_: SimpleNamespace(is_safe=False))
    monkeypatch.setattr(Feedback, "constrained", lambda self, q: None)
    run = simulate(scenario)
    assert [replan.path for replan in run.replans] == ["full"] + ["shift"] * 19
    assert run.guaranteed
    assert run.violations == 0


def test_a_full_solve_in_a_worker_never_blocks_and_serves_the_next_plan():
    scenario, release = load_scenario("double_integrator"), Event()
    start = Observation(0, scenario.simulation.x0)
    with ThreadPoolExecutor(1) as worker:
        worker.submit(release.wait, 60)
        controller = Controller(scenario, worker=worker)
        meanwhile = controller.update(start)
        release.set()
    assert meanwhile.guaranteed
    assert meanwhile.gap > scenario.controller.gap >= controller.update(start).gap


@pytest.mark.parametrize(
    ("seed", "profile"),
    [
        (1, "adversary_constraint"),
        (3, "adversary_constraint"),
        (4, "adversary_regret"),
        (10, "vertex"),
    ],
)
@pytest.mark.parametrize("mode", MODES)
def test_adversaries_break_nothing_on_random_plants(seed, mode, profile):
    run = stress_run(seed, mode, profile, 25)
    assert run.guaranteed
    assert run.violations == 0


def test_each_adversary_does_more_of_its_harm_than_the_other_profiles():
    runs = {
        profile: simulate(load_scenario("paper", {"simulation.disturbance": {"profile": profile}}))
        for profile in ["adversary_regret", "adversary_constraint", "vertex", *DETERMINISTIC]
    }
    used = {
        name: (np.hstack((run.x[1:-1], run.u[1:])) @ limits.H.T / limits.h).max()
        for name, run in runs.items()
        if (limits := run.scenario.constraints)
    }
    assert max(runs, key=lambda name: runs[name].regret) == "adversary_regret"
    assert used["adversary_constraint"] >= max(used[name] for name in ["vertex", *DETERMINISTIC])
    assert all(np.abs(run.w).max() <= 1 and run.violations == 0 for run in runs.values())


@pytest.mark.parametrize(
    "settings", [{"mode": mode} for mode in MODES] + [{"delay_steps": 1}, {"memory": True}], ids=str
)
def test_setpoint_steps_are_followed_within_the_constraints(settings, caplog):
    targets = [{"step": 0, "x": [8, None]}, {"step": 30, "x": [-8, 0]}, {"step": 60, "x": [50, 0]}]
    changes = {
        "controller": {"horizon": 4, **settings},
        "setpoints": targets,
        "simulation": {"x0": [0, 0], "steps": 90, "disturbance": {"profile": "vertex"}},
    }
    run = simulate(load_scenario("double_integrator", changes))
    assert run.guaranteed
    assert run.violations == 0
    np.testing.assert_allclose(run.x_ref[[29, 59], 0], [8, -8])
    assert 9 < run.x_ref[-1, 0] < 10
    assert np.abs(run.x[[29, 59, 89]] - run.x_ref[[29, 59, 89]]).max() < 0.5
    assert caplog.text.count("nearest") == 1


@pytest.mark.parametrize("x", [[1.0], [np.inf, 0], [np.nan, np.nan]])
def test_a_malformed_setpoint_is_refused(x):
    with pytest.raises(InputError, match="2 entries"):
        Controller(load_scenario("double_integrator")).set_target(x)


@pytest.mark.parametrize(
    "settings", [{}, {"mode": "h2", "delay_steps": 1}, {"memory": True}], ids=str
)
def test_a_push_out_of_the_feasible_set_is_recovered_within_the_input_bounds(settings):
    pushes = np.zeros((60, 2))
    pushes[4] = 3.0, 4.5
    changes = {
        "controller": {"horizon": 9, "replan_every": 3, **settings},
        "simulation": {"x0": [0, 0], "disturbance": {"values": pushes}},
    }
    run = simulate(load_scenario("double_integrator", changes))
    recovering = [replan.step for replan in run.replans if replan.path == "recovery"]
    assert recovering[0] == 5
    assert recovering[-1] < 20
    assert not run.guaranteed
    assert np.abs(run.u).max() <= 1
    np.testing.assert_allclose(run.u[6:9], -1, atol=1e-6)  # full braking violates least
    assert np.abs(run.x[-1]).max() < 1e-3
    if settings.get("memory"):
        assert run.bound.since == recovering[-1] + 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"simulation.x0": [0, 3]}, "breaks velocity <= 2"),
        ({"simulation.x0": [-9.5, -4]}, "no policy keeps"),
        (
            {"controller.formulation": "fixed_level", "controller.gamma": 1.7},
            "least level there is",
        ),
    ],
)
def test_an_infeasible_start_names_its_reason(changes, reason):
    with pytest.raises(InfeasibleError, match=reason):
        simulate(load_scenario("double_integrator", changes))


@pytest.mark.parametrize("changes", [{"horizon": 400}, {"horizon": 60, "solver": "cvxpy"}])
def test_a_problem_past_the_size_limits_is_refused_with_a_horizon_that_fits(changes):
    with pytest.raises(InputError, match=r"too large.* MB.*horizon to \d+ or less"):
        Controller(load_scenario("paper", {"controller": changes}))


def test_memory_brings_the_regret_gain_from_the_lqrs_down_to_near_the_limit():
    lqr = load_scenario("paper", {"controller.mode": "h2"})
    assert regret_gain(lqr) == pytest.approx((1.62, 1.62), abs=0.01)
    assert all(1.04 < gain <= 1.15 for gain in regret_gain(load_scenario("memory")))


def test_the_forecast_beats_the_printed_table_and_costs_little_on_noise():
    profiles = ["uniform", *DETERMINISTIC]
    best = [min(min(rows[profile]) for rows in PRINTED.values()) for profile in profiles]
    assert np.less([cost_over_norm("adaptive", profile) for profile in profiles], best).sum() >= 6
    ours = np.mean([cost_over_norm("adaptive", "gaussian", seed) for seed in range(10)])
    h2 = np.mean([cost_over_norm("paper", "gaussian", seed, mode="h2") for seed in range(10)])
    assert ours <= 1.03 * h2


@pytest.mark.parametrize(
    "signal", [np.cos(0.7 * np.arange(90)), (-1.0) ** np.arange(90), np.ones(90)]
)
def test_the_forecaster_learns_a_sinusoid_an_alternation_and_a_constant(signal):
    forecaster = Forecaster(channels=1, horizon=2)
    for w in signal[:-2]:
        forecaster.observe(np.array([w]))
    np.testing.assert_allclose(forecaster.forecast(), signal[-2:], atol=0.35)


@pytest.mark.parametrize("setpoints", [[], [{"step": 0, "x": [1, 0]}]], ids=len)
def test_no_plan_for_what_is_not_a_number_is_guaranteed(setpoints):
    changes = {"controller": {"mode": "h2", "horizon": 8, "delay_steps": 1}, "setpoints": setpoints}
    controller = Controller(load_scenario("double_integrator", changes))
    for x in [np.nan, 0], [0, np.inf], [0]:
        with pytest.raises(InputError, match="2 finite numbers"):
            controller.update(Observation(0, x))
    assert controller.update(Observation(0, np.zeros(2))).guaranteed
    plan = controller.update(Observation(1, np.zeros(2), True, np.zeros(1), np.array([np.nan])))
    assert plan is None or not plan.guaranteed
