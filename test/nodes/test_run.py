"""regret-mpc run: four processes over DDS, from start to exit status."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from by_hand import FEATURES, published
from ros_graph import TIMEOUT, descendants, is_running, wait_for
from rosbags.highlevel import AnyReader

from regret_mpc_ros.report.run_log import is_run, read_run, read_summary
from regret_mpc_ros.scenario.loading import dump_scenario, load_scenario
from regret_mpc_ros.scenario.overrides import parse_overrides
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.sim.loop import simulate

MAIN = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # Tests run in the background ignore it.
del sys.path[0]
from regret_mpc_ros.cli.main import main
sys.exit(main())
"""
PUBLISHED = Path(__file__).parents[1] / "cases" / "published"
SMALL = ["controller.horizon=6", "controller.replan_every=3"]
GUST = [[8.0 if step == 30 else 0.5] * 3 for step in range(60)]  # far outside W, once
ENDLESS = [*SMALL, "controller.mode=h2", "simulation.steps=1000000"]


@contextmanager
def running(folder, settings, *options):
    words = [sys.executable, "-c", MAIN, "run", *options, "--json"]
    words += ["--out", "out", *(f"--set={setting}" for setting in settings)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=folder, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def run(folder, settings, *options):
    with running(folder, settings, *options) as process:
        out, err = process.communicate(timeout=TIMEOUT)
    return process.returncode, json.loads(out), err


def nodes_of(process, folder, steps=20):
    """Wait until the run is under way, and return the id of each node's process."""
    wait_for(lambda: is_run(folder / "out") and len(read_run(folder / "out").u) >= steps)
    lines = descendants(process.pid)
    return {line.partition(" --ros-args")[0].rpartition(".")[2]: pid for pid, line in lines.items()}


def bagged(folder, topic):
    with AnyReader([folder / "out" / "bag"]) as bag:
        wanted = [connection for connection in bag.connections if connection.topic == topic]
        return [bag.deserialize(data, c.msgtype) for c, _, data in bag.messages(wanted)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("paper", ["simulation.disturbance={profile: adversary_regret}"]),
        (
            "paper",
            [
                "controller.mode=hinf",
                "controller.delay_steps=1",
                "simulation.disturbance={profile: adversary_constraint}",
                "setpoints=[{step: 20, x: [0.2, null, null]}]",
            ],
        ),
        ("adaptive", [f"simulation.disturbance.values={GUST}"]),
    ],
    ids=[
        "regret against an adversary",
        "hinf with delay and a setpoint",
        "adaptive in a gust",
    ],
)
def test_the_nodes_give_the_simulations_trajectory(tmp_path, name, settings):
    expected = simulate(load_scenario(name, parse_overrides(SMALL + settings)))
    (tmp_path / "daqp.py").write_text("raise SystemExit('imported from the working directory')")
    status, result, err = run(tmp_path, SMALL + settings, name)
    assert status == 0, err
    for key in ("x", "u", "w", "cost", "clairvoyant_cost", "regret"):
        np.testing.assert_allclose(result[key], getattr(expected, key), rtol=0, atol=1e-9)
    assert result["violations"] == expected.violations
    assert expected.violations == 0 or np.abs(expected.w).max() > 1
    paths = [(replan["step"], replan["path"]) for replan in result["replans"]]
    assert paths == [(replan.step, replan.path) for replan in expected.replans]
    assert (tmp_path / result["plot"]).stat().st_size > 0

    costs = bagged(tmp_path, "/cost")
    np.testing.assert_allclose([cost.regret for cost in costs], expected.running_regret, atol=1e-9)
    states = {state.step: state.x for state in bagged(tmp_path, "/state")}
    np.testing.assert_allclose(list(states.values()), expected.x, atol=1e-9)
    if name == "adaptive":
        assert np.isnan(expected.credit).any()  # the bound lapses during the recovery
        assert result["bound"]["gamma"] == pytest.approx(expected.bound.gamma)
        assert result["bound"]["beta"] == pytest.approx(expected.bound.beta)
        credits = {credit.step: credit.credit for credit in bagged(tmp_path, "/credit")}
        np.testing.assert_allclose(list(credits.values()), expected.credit, atol=1e-9)
        np.testing.assert_allclose(read_run(tmp_path / "out").credit, expected.credit, atol=1e-9)


def assert_as_simulated(folder, source, settings=()):
    """Run a scenario through the nodes, and compare all of its record with a simulation's."""
    expected = simulate(load_scenario(source, parse_overrides(settings)))
    status, _, err = run(folder, settings, str(source))
    assert status == 0, err
    record = read_run(folder / "out")
    for key in (
        "x",
        "u",
        "w",
        "x_ref",
        "u_ref",
        "requested",
        "measured",
        "estimate",
        "d",
        "credit",
    ):
        ours, theirs = getattr(record, key), getattr(expected, key)
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9, err_msg=key)
    assert record.cost == pytest.approx(expected.cost)
    assert (record.guaranteed, type(record.bound)) == (expected.guaranteed, type(expected.bound))
    return record


@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_published_plant_runs_as_it_is_simulated(tmp_path, path):
    assert_as_simulated(tmp_path, path)


def test_all_features_at_once_run_as_they_are_simulated(tmp_path):
    given = published(0, FEATURES)
    given["measurement"] = {"signals": ["x1", "y1"], "noise_bound": 0.002, "noise_std": 0.0005}
    ramp = given["simulation"]["x0"][0] + np.linspace(0, 0.1, 8)
    given["reference"] = {"signals": ["x1"], "values": ramp[:, None]}
    given["controller"] |= {"mode": "adaptive", "delay_steps": 1}
    given["simulation"]["disturbance"] = {"profile": "adversary_constraint"}
    (tmp_path / "all.yaml").write_text(dump_scenario(Scenario.from_dict(given)))
    record = assert_as_simulated(tmp_path, tmp_path / "all.yaml")
    assert np.abs(record.estimate - record.x[:-1]).max() > 1e-4


def test_a_mujoco_robot_behind_the_bridge_runs_as_it_is_simulated(tmp_path):
    pytest.importorskip("mujoco")
    settings = ["simulation.steps=400", "controller.horizon=10"]
    record = assert_as_simulated(tmp_path, "mujoco_cartpole", settings)
    assert record.violations == 0
    assert record.x[[240, -1], 0] == pytest.approx([0, 0.4], abs=0.05)
    commands = [message.data[0] for message in bagged(tmp_path, "/effort_controller/commands")]
    assert len(commands) > 100
    assert record.u[-1, 0] in commands  # The first may go out before the recorder is discovered.
    assert not bagged(tmp_path, "/joint_states")[-1].velocity.size  # the encoders alone


def test_an_unwritable_folder_is_refused_before_any_node_starts(tmp_path):
    (tmp_path / "out").symlink_to(tmp_path / "unmounted")
    status, result, err = run(tmp_path, SMALL)
    assert (status, "terminal" in err) == (2, False)
    assert "Cannot write out" in result["error"]


@pytest.mark.parametrize(
    ("settings", "expected", "cause"),
    [
        (["plant.B=[[1, 2]]"], 2, "plant.B"),
        (["plant.dt=.nan"], 2, "plant.dt"),
        (["controller.horizn=3"], 2, "horizon"),
        (["plant.A=[[2,0,0],[0,0,0],[0,0,0]]", "plant.B=[[0,0],[1,0],[0,1]]"], 3, "stabilis"),
        (["disturbance_set={w_min: -3, w_max: 3}"], 3, "terminal set"),
        (["simulation.x0=[30, 0, 0]"], 3, "x0"),
    ],
    ids=["shape", "NaN", "unknown key", "unstabilisable", "no terminal set", "infeasible x0"],
)
def test_a_bad_problem_gives_one_message_and_no_folder(tmp_path, settings, expected, cause):
    status, result, err = run(tmp_path, SMALL + settings)
    assert status == expected
    assert cause in result["error"]
    assert err.count(result["error"]) == 1
    assert "Traceback" not in err
    assert not (tmp_path / "out").exists()


def test_ctrl_c_keeps_the_record_and_leaves_no_process(tmp_path):
    with running(tmp_path, [*ENDLESS, "plant.dt=0.02"], "--realtime") as process:
        nodes_of(process, tmp_path)
        family = descendants(process.pid)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 130
    assert "Traceback" not in err
    assert len(family) > 4  # the worker is among them
    wait_for(lambda: not any(map(is_running, family)))
    summary = read_summary(tmp_path / "out")
    assert not summary["complete"]
    assert summary["steps"] == len(read_run(tmp_path / "out").u) >= 20
    assert summary["missed_deadlines"] >= 0
    assert (tmp_path / "out" / "plot.png").exists()


def test_a_node_that_dies_ends_a_lockstep_run(tmp_path):
    with running(tmp_path, ENDLESS) as process:
        nodes = nodes_of(process, tmp_path)
        os.kill(nodes["disturbance_generator"], signal.SIGKILL)
        _, err = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 1
    assert "The disturbance_generator ended on SIGKILL." in err
    assert not any(map(is_running, nodes.values()))


def test_kill_9_leaves_a_readable_record_and_no_orphan(tmp_path):
    with running(tmp_path, [*ENDLESS, "plant.dt=0.02"], "--realtime") as process:
        nodes = nodes_of(process, tmp_path, steps=100)
        wait_for(lambda: (tmp_path / "out" / "bag" / "bag.mcap").stat().st_size > 100_000)
        family = descendants(process.pid)
        os.kill(process.pid, signal.SIGSTOP)  # so that it cannot tidy up
        os.kill(nodes["recorder"], signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, family)))
    record, inputs = read_run(tmp_path / "out"), bagged(tmp_path, "/input")
    assert len(record.u) >= 100
    shared = min(len(inputs), len(record.u))
    assert shared > 0
    np.testing.assert_array_equal([message.u for message in inputs[:shared]], record.u[:shared])
