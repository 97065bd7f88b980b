"""From the options of `calibrate` to its goal."""

from dataclasses import replace
from functools import partial

from mpimlski.goals.calibration.goal import Calibration
from mpimlski.goals.goal import Goal, GoalFactory
from mpimlski.inputs.box import Box
from mpimlski.inputs.curves.declared import declared_curves
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.options.calibrate import CalibrateOptions
from mpimlski.parallel.team import Team
from mpimlski.tables.measured.reader import MeasuredTables
from mpimlski.tables.read import with_standard_input

MOST_ABSCISSAE = 100
"""A curve that was measured at more points is modelled at fewer, and interpolated."""


def prepare(options: CalibrateOptions, team: Team) -> tuple[CalibrateOptions, GoalFactory]:
    """Read the measurements. Curves are resampled where they were measured, unless --abscissae says otherwise."""
    given = with_standard_input(options.measured, team)
    with team.together():
        tables = MeasuredTables(given, options.noise, options.match, options.decimal, options.encoding)
        curves = [curve.name for curve in declared_curves(options.curve)]
        has_chosen_points = bool(curves) and options.abscissae is None
        if has_chosen_points:
            measured = tables.abscissae(curves, [name for name in options.outputs or () if name not in curves])
            few = {name: own for name, own in measured.items() if 2 <= len(own) <= MOST_ABSCISSAE}
            options = replace(options, abscissae=few or None)

    def goal_for(box: Box, settings: LearnedSettings) -> Goal:
        match = partial(tables.matched, inputs=box.dimension, has_chosen_points=has_chosen_points)
        return Calibration(box, settings, match)

    return options, goal_for
