"""The rows of steps.csv in a recorded run, format 1. Columns count by position."""

from __future__ import annotations

import csv
import io
import re

import numpy as np

from regret_mpc_ros.control.plan import Bound, Replan
from regret_mpc_ros.model.plant import Plant
from regret_mpc_ros.sim.metrics import Score, StepRecord
from regret_mpc_ros.sim.profiles import channel_names

_SCORE = ("stage_cost", "cost", "clairvoyant_cost", "regret", "violations", "guaranteed")
_REPLAN = ("plan_step", "solve_seconds", "gap", "path")
_BOUND = ("gamma", "beta", "credit", "bound_since")


def header(plant: Plant) -> str:
    """Return the first line. A prefix keeps users' names apart from ours, and from formulas."""
    x, u = plant.state_names, plant.input_names
    names = ["step", "time", *_columns("x", x), *_columns("u", u), *channel_names(plant.p)]
    names += [*_columns("x_next", x), *_columns("x_ref", x), *_columns("u_ref", u)]
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([*names, *_SCORE, *_REPLAN, *_BOUND])
    return line.getvalue()


def format_row(record: StepRecord, score: Score, dt: float) -> str:
    """Return one line, with every digit of its numbers."""
    vectors = (record.x, record.u, record.w, record.x_next, record.x_ref, record.u_ref)
    costs = (score.stage, score.cost, score.clairvoyant_cost, score.regret)
    cells = [record.step, f"{record.step * dt:.12g}", *np.concatenate((*vectors, costs)).tolist()]
    cells += [int(score.violations), int(record.guaranteed)]
    replan, bound = record.replan, record.bound
    if replan:  # The path may have come over the network.
        cells += [replan.step, replan.seconds, replan.gap, re.sub(r"\W", "_", replan.path)]
    else:
        cells += [""] * len(_REPLAN)
    cells += [bound.gamma, bound.beta, bound.credit, bound.since] if bound else [""] * len(_BOUND)
    return ",".join(map(str, cells)) + "\n"


def parse_row(line: str, plant: Plant) -> tuple[StepRecord, Score]:
    """Return what `format_row` was given. Raises ValueError if the line is damaged."""
    n, m, p = plant.n, plant.m, plant.p
    cells = line.rstrip().split(",")
    end = 2 + 3 * n + 2 * m + p
    stage, cost, floor, _, violations, guaranteed, *rest = cells[end:]
    plan_step, seconds, gap, path, gamma, beta, credit, since = rest
    numbers = np.array([float(cell) for cell in cells[2:end]])
    now, after = numbers[: n + m + p], numbers[n + m + p :]
    record = StepRecord(
        step=int(cells[0]),
        x=now[:n],
        u=now[n : n + m],
        w=now[n + m :],
        x_next=after[:n],
        x_ref=after[n : 2 * n],
        u_ref=after[2 * n :],
        replan=Replan(int(plan_step), float(seconds), float(gap), path) if plan_step else None,
        bound=Bound(float(gamma), float(beta), float(credit), int(since)) if since else None,
        guaranteed=guaranteed == "1",
    )
    return record, Score(float(stage), float(cost), float(floor), int(violations))


def _columns(prefix: str, names: tuple[str, ...]) -> list[str]:
    """A spreadsheet may split the line at semicolons, so no formula may start after one either."""
    return [re.sub(r'([;,][ "]*)(?=[-=+@])', r"\1'", f"{prefix}:{name}") for name in names]
