"""Replanning at every step, where a plan's feedback is never applied."""

from copy import deepcopy

import numpy as np
import pytest

from regret_mpc_ros import Controller, Observation, Scenario, load_scenario, simulate
from regret_mpc_ros.control.paper import quick as quick_plans
from regret_mpc_ros.control.paper.full_solves import FullSolves


@pytest.mark.parametrize("mode", ["regret", "hinf", "h2"])
def test_a_gap_that_is_given_is_kept_and_leaving_it_out_costs_nothing(mode):
    scenario = load_scenario("double_integrator", {"controller.mode": mode})
    scenario = scenario.override({"controller.replan_every": 1, "simulation.steps": 15})
    quick, exact = simulate(scenario), simulate(scenario.override({"controller.gap": 1e-3}))
    assert max(each.gap for each in exact.replans) <= 1e-3
    assert max(each.gap for each in quick.replans) > 0.01
    assert quick.violations == 0
    assert quick.cost == pytest.approx(exact.cost, rel=5e-3)


@pytest.mark.parametrize("mode", ["regret", "hinf", "h2"])
def test_a_quick_plans_certificate_brackets_the_optimal_value(mode):
    scenario = load_scenario("double_integrator", {"controller.mode": mode})
    scenario = scenario.override({"controller.replan_every": 1})
    quick, exact = Controller(scenario), Controller(scenario.override({"controller.gap": 1e-5}))
    for x in np.random.default_rng(0).uniform([-6, -1], [6, 1], (6, 2)):
        plan, best = quick.update(Observation(0, x)), exact.update(Observation(0, x))
        assert plan.lower_bound <= best.value * (1 + 1e-9)
        assert best.lower_bound <= plan.value * (1 + 1e-9)


def lane_keeping(**controller):
    """A rate bound that binds even at the origin, where the best feedback uses all of it."""
    A = [[1, 1, 0.16, 0.02], [0, 1, 0.3, 0.06], [0, 0, 0.69, 0.31], [0, 0, 0, 0]]
    return Scenario.from_dict(
        {
            "plant": {"A": A, "B": [0, 0, 0, 1], "E": np.eye(4, 2)},
            "cost": {"Q": [1, 30, 0, 0], "R": 26},
            "constraints": {"H": [[0, 0, 0, -1, 1], [0, 0, 0, 1, -1]], "h": 0.013},
            "disturbance_set": {"w_min": [-0.005, -0.002], "w_max": [0.005, 0.002]},
            "controller": {"horizon": 24, **controller},
            "simulation": {"x0": [1, 0, 0, 0], "steps": 15},
        }
    )


def test_where_the_stored_feedback_leaves_no_room_to_move_a_new_one_is_found(monkeypatch):
    exact, quick = simulate(lane_keeping(gap=1e-3)), simulate(lane_keeping())
    assert quick.violations == 0 and quick.guaranteed
    assert quick.cost == pytest.approx(exact.cost, rel=0.01)
    monkeypatch.setattr(quick_plans, "_FIRST_SOLVES", 0.0)
    assert simulate(lane_keeping()).cost > 1.01 * exact.cost


def test_that_feedback_is_found_before_the_start_so_that_no_replan_waits_for_it(monkeypatch):
    solved, solve = [], FullSolves.for_a_replan
    monkeypatch.setattr(FullSolves, "for_a_replan", lambda *a: solved.append(a) or solve(*a))
    scenario = lane_keeping()
    controller, x = Controller(scenario), scenario.simulation.x0
    controller.check_start(x)
    assert len(solved) == 1
    for step in range(15):
        x = scenario.plant.step(x, controller.update(Observation(step, x)).nominal[0], np.zeros(2))
    assert len(solved) == 1


def test_replanning_less_often_later_gives_the_feedback_that_it_would_have_from_the_start():
    scenario = load_scenario("paper", {"controller": {"horizon": 12, "replan_every": 6}})
    changed = deepcopy(Controller(scenario.override({"controller.replan_every": 1})))
    changed.replan_every = 6
    start = Observation(0, scenario.simulation.x0)
    expected = Controller(scenario).update(start).feedback
    np.testing.assert_array_equal(changed.update(start).feedback, expected)
