"""regret-mpc report: recorded runs as one HTML page."""

from __future__ import annotations

import argparse
from pathlib import Path

from regret_mpc_ros.cli.common import add_output_arguments, print_result
from regret_mpc_ros.report.output import write_new_file
from regret_mpc_ros.report.page import find_runs, render_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="a recorded run, or a folder of them"
    )
    add_output_arguments(
        parser, out="the folder for report.html, or an .html file (default: the first RUN)"
    )


def execute(args: argparse.Namespace) -> int:
    """Write the page and print its path."""
    runs = find_runs(args.runs)
    target = args.out or args.runs[0]
    if target.suffix.lower() != ".html":
        target /= "report.html"
    path = write_new_file(target.parent, target.name, render_page(runs).encode())
    print_result(args, {"report": path, "runs": runs}, {"Runs": len(runs), "Report": path})
    return 0
