"""The options of the commands that ask a question. Like `options`, they import nothing heavy."""

from mpimlski.questions.calibrate import CalibrateOptions
from mpimlski.questions.optimize import OptimizeOptions
from mpimlski.questions.risk import RiskOptions

__all__ = ["CalibrateOptions", "OptimizeOptions", "RiskOptions"]
