"""This package holds the methods, under the names that --method takes. method.py defines their interface."""

from mpimlski.methods.grid import plan as grid_plan
from mpimlski.methods.grid import resources as grid_resources
from mpimlski.methods.grid import settings as grid_settings
from mpimlski.methods.grid.record import GridRecord
from mpimlski.methods.learned import plan as learned_plan
from mpimlski.methods.learned import settings as learned_settings
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.method import Method
from mpimlski.options import GRID_METHODS

GRID = Method(
    record_type=GridRecord,
    settings_for=grid_settings.make_settings,
    within_memory=grid_resources.within_memory,
    memory_per_rank=grid_resources.memory_per_rank,
    plan=grid_plan.make_plan,
)
LEARNED = Method(
    record_type=LearnedRecord,
    settings_for=learned_settings.make_settings,
    within_memory=learned_plan.within_memory,
    memory_per_rank=learned_plan.memory_per_rank,
    plan=learned_plan.make_plan,
)
METHODS = dict.fromkeys(GRID_METHODS, GRID) | {"learned": LEARNED}
