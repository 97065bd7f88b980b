"""The methods, by the names that --method takes. method.py has their interface."""

from mpimlski.methods.grid.method import GridMethod
from mpimlski.methods.learned.method import LearnedMethod
from mpimlski.methods.method import Method
from mpimlski.options import GRID_METHODS

METHODS: dict[str, type[Method]] = dict.fromkeys(GRID_METHODS, GridMethod) | {"learned": LearnedMethod}
