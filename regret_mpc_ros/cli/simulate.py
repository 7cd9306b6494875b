"""regret-mpc simulate: the closed loop in one process."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from time import monotonic

from regret_mpc_ros.cli.common import add_scenario_arguments, print_run, progress, scenario_from
from regret_mpc_ros.model.errors import InfeasibleError
from regret_mpc_ros.report.run_log import RunWriter
from regret_mpc_ros.sim.loop import closed_loop
from regret_mpc_ros.sim.record import Run, StepRecord

_PROGRESS_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_scenario_arguments(parser, out="record the run, with a plot, in this folder")


def execute(args: argparse.Namespace) -> int:
    """Simulate, record if asked, and print the result."""
    scenario = scenario_from(args)
    records = _with_progress(closed_loop(scenario, progress), scenario.simulation.steps)
    if args.out is None:
        print_run(args, Run.from_steps(scenario, records))
        return 0
    writer = RunWriter(args.out, scenario)
    try:
        run = Run.from_scored(scenario, ((record, writer.add(record)) for record in records))
    except (KeyboardInterrupt, InfeasibleError):
        writer.close({"complete": False})
        progress(f"The steps so far are in {writer.directory}.")
        raise
    writer.close()
    print_run(args, run, writer.directory)
    return 0


def _with_progress(records: Iterator[StepRecord], steps: int) -> Iterator[StepRecord]:
    due = monotonic() + _PROGRESS_SECONDS
    for record in records:
        yield record
        if monotonic() > due:
            progress(f"Step {record.step + 1:,} of {steps:,}")
            due = monotonic() + _PROGRESS_SECONDS
