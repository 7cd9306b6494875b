"""Plans that are late, cut short or absent slow the loop down, and neither stop nor endanger it."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest
from random_tasks import play

from regret_mpc_ros import (
    Controller,
    Observation,
    Plan,
    PolicyBuffer,
    Scenario,
    load_scenario,
    simulate,
)
from regret_mpc_ros.control import planners


def journey(**controller):
    changes = {
        "controller": {"horizon": 9} | controller,
        "setpoints": [{"step": 5, "x": [8, None]}],
        "simulation": {"steps": 60, "disturbance": {"profile": "vertex", "scale": 0.5}},
    }
    return load_scenario("double_integrator", changes)


def assert_arrived(run):
    assert run.guaranteed and run.violations == 0
    assert np.abs(run.x[-10:, 0] - 8).max() < 0.4


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(
    "controller", [{}, {"mode": "h2"}, {"memory": True}, {"replan_every": 2}], ids=str
)
def test_plans_that_all_take_three_periods_still_reach_the_setpoint(controller, delay):
    assert_arrived(play(journey(delay_steps=delay, **controller), lag=3))


@pytest.mark.parametrize("delay", [0, 1])
def test_so_do_plans_that_are_three_periods_on_their_way_from_the_very_first(delay):
    scenario, x, posted = journey(delay_steps=delay), np.array([0.1, 0.0]), {}
    controller, buffer = Controller(scenario), PolicyBuffer(scenario)
    for step in range(60):
        posted[step + 3] = controller.update(buffer.observe(step, x))
        if posted.get(step) is not None:
            buffer.offer(posted[step])
        u = buffer.apply()
        x = scenario.plant.step(x, np.zeros(1) if u is None else u, np.zeros(2))
    np.testing.assert_allclose(x, [8, 0], atol=1e-3)
    assert buffer.plan.guaranteed


def test_replans_that_run_out_of_work_go_a_part_of_the_way(monkeypatch):
    monkeypatch.setattr(planners, "_SHARE_OF_PERIOD", 0.0)
    monkeypatch.setattr(planners, "_LEAST_WORK", 1e-30)
    run = play(journey(mode="h2"))
    assert_arrived(run)
    assert sum(plan.value == np.inf and plan.path == "reuse" for plan in run.plans) > 1


@pytest.mark.parametrize("mode", ["regret", "hinf", "h2"])
@pytest.mark.parametrize("setpoints", [[], [{"step": 0, "x": 0.05}]], ids=len)
def test_a_very_unstable_plant_is_safe_on_one_plan_at_any_s(mode, setpoints):
    content = {
        "plant": {"A": 5, "B": 1},
        "cost": {"Q": 1, "R": 1},
        "constraints": {"x_min": -1, "x_max": 1, "u_min": -4, "u_max": 4},
        "disturbance_set": {"w_min": -0.1, "w_max": 0.1},
        "controller": {"mode": mode, "horizon": 30, "replan_every": 30},
        "setpoints": setpoints,
        "simulation": {"x0": 0.3, "steps": 100, "disturbance": {"profile": "vertex"}},
    }
    for killed_at in (1, None):
        run = play(Scenario.from_dict(content), killed_at=killed_at)
        assert run.guaranteed and run.violations == 0


def test_a_plan_of_the_tuples_fields_alone_gives_the_same_run():
    scenario, x = journey(replan_every=9, offset_free=True), np.zeros(2)
    run, controller, buffer = simulate(scenario), Controller(scenario), PolicyBuffer(scenario)
    for step, w in enumerate(run.w):
        if (plan := controller.update(Observation(*buffer.observe(step, x)))) is not None:
            assert buffer.offer(Plan(*plan)).accepted
        x = scenario.plant.step(x, buffer.apply(), w)
    np.testing.assert_allclose(x, run.x[-1], atol=1e-8)


class Stuck(Executor):
    def __init__(self):
        self.future = Future()

    def submit(self, function, *arguments):
        return self.future


@pytest.mark.parametrize(
    ("error", "words"),
    [(MemoryError("out"), "failed (MemoryError('out'))"), (None, "has not ended")],
)
def test_a_background_solve_that_fails_or_never_ends_is_reported_once(error, words):
    scenario, worker = load_scenario("double_integrator", {"controller.mode": "h2"}), Stuck()
    controller = Controller(scenario, worker=worker)
    assert controller.update(Observation(0, scenario.simulation.x0)).gap > scenario.controller.gap
    if error:
        worker.future.set_exception(error)
    for _ in range(600):
        assert controller.update(Observation(0, np.zeros(2))).guaranteed
    assert len(controller.warnings) == 1 and words in controller.warnings[0]


def test_of_two_plans_for_one_step_neither_is_taken_for_the_one_in_force(monkeypatch):
    scenario, x = journey(mode="h2", replan_every=1), np.zeros(2)
    controller, buffer = Controller(scenario), PolicyBuffer(scenario)
    buffer.offer(controller.update(first := buffer.observe(0, x)))
    controller.set_target([5, np.nan])
    assert not buffer.offer(controller.update(first)).accepted
    x = scenario.plant.step(x, buffer.apply(), np.zeros(2))
    monkeypatch.setattr(planners.Planners, "safe_plan", lambda *_: None)
    assert controller.update(buffer.observe(1, x)) is None
