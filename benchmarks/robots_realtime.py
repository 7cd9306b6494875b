"""A drone or an arm in MuJoCo goes to a setpoint in real time, through the bridge.

    python benchmarks/robots_realtime.py x2        # 12 states at 50 Hz
    python benchmarks/robots_realtime.py iiwa14    # 14 states at 100 Hz
    python benchmarks/robots_realtime.py x2 --rate 250 --planner bridge --seconds 60

It replans at every step, one step ahead. The simulated robot and the recorder share the machine.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import robot_tasks
from machine import AWAKE_HELP, conditions
from node_watch import print_work, watch

from regret_mpc_ros.report.run_log import read_run, read_summary
from regret_mpc_ros.runtime.graph import Setup
from regret_mpc_ros.runtime.robot.graph import mujoco_wiring
from regret_mpc_ros.scenario.loading import dump_scenario
from regret_mpc_ros.scenario.overrides import parse_overrides

_PRIORITISED = ("controller", "robot_bridge", "mujoco_robot")


def measure(args: argparse.Namespace, folder: Path) -> None:
    robot = robot_tasks.ROBOTS[args.robot]
    dt = 1 / args.rate if args.rate else robot.dt
    robot_tasks.ROBOTS[args.robot] = robot._replace(dt=dt)
    scenario = robot_tasks.scenario(args.robot, "step", noisy=args.noisy, folder=args.folder)
    steps = round(args.seconds / dt)
    changes = {"controller.delay_steps": 1, "controller.replan_every": 1, "simulation.steps": steps}
    changes |= mujoco_wiring(scenario) | {"robot.planner": args.planner} | parse_overrides(args.set)
    (folder / "task.yaml").write_text(dump_scenario(scenario.override(changes)))
    nodes = {name: {"priority": 0} if args.ordinary else {} for name in _PRIORITISED}
    setup = Setup(str(folder / "task.yaml"), folder / "out", realtime=True)
    samples = watch(setup, recorder={"bag": not args.no_bag}, **nodes)

    run, missed = read_run(folder / "out"), read_summary(folder / "out")["missed_deadlines"]
    named, last_second = len(robot.step), slice(-round(1 / dt), None)
    end, aim = (rows[last_second, :named].mean(axis=0) for rows in (run.x, run.x_ref))
    planning = 1e3 * np.percentile([replan.seconds for replan in run.replans], [50, 99])
    print(f"{args.robot} at {1 / dt:g} Hz, planned in the {args.planner}")
    print(f"{len(run.u)} of {steps} steps recorded")
    print(f"{missed} deadlines missed ({missed / len(run.u):.2%}), {run.violations} violations")
    print(f"{len(run.replans)} plans, median {planning[0]:.2f} ms, 99% {planning[1]:.2f} ms")
    print(f"ends {np.abs(end - robot.step).max():.4f} from the setpoint, and ", end="")
    print(f"{np.abs(end - aim).max():.4f} from the nearest safe one")
    print_work(samples, steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robot", choices=robot_tasks.ROBOTS)
    parser.add_argument("--rate", type=float, help="in Hz; by default the robot's own")
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--planner", choices=("node", "bridge"), default="node")
    parser.add_argument("--noisy", action="store_true", help="measure noisy positions alone")
    parser.add_argument("--no-bag", action="store_true", help="record the steps, but no bag")
    parser.add_argument("--ordinary", action="store_true", help="ask for no real-time priority")
    parser.add_argument("--folder", type=Path, default=robot_tasks.FOLDER)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--awake", action="store_true", help=AWAKE_HELP)
    args = parser.parse_args()
    with conditions(args.awake), tempfile.TemporaryDirectory() as folder:
        measure(args, Path(folder))


if __name__ == "__main__":
    main()
