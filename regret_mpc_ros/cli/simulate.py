"""regret-mpc simulate: the closed loop in one process."""

from __future__ import annotations

import argparse
from itertools import chain

from regret_mpc_ros.cli.common import add_scenario_arguments, print_run, progress, scenario_from
from regret_mpc_ros.report.run_log import RunWriter
from regret_mpc_ros.sim.loop import closed_loop
from regret_mpc_ros.sim.record import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_scenario_arguments(parser, out="record the run, with a plot, in this folder")


def execute(args: argparse.Namespace) -> int:
    """Simulate, record if asked, and print the result."""
    scenario = scenario_from(args)
    records = closed_loop(scenario, progress)
    if args.out is None:
        print_run(args, Run.from_steps(scenario, records))
        return 0
    first = next(records)  # A scenario that cannot start leaves no folder behind.
    writer = RunWriter(args.out, scenario)
    try:
        run = Run.from_scored(scenario, ((r, writer.add(r)) for r in chain([first], records)))
    except KeyboardInterrupt:
        writer.close({"complete": False})
        progress(f"The steps so far are in {writer.directory}.")
        raise
    writer.close()
    print_run(args, run, writer.directory)
    return 0
