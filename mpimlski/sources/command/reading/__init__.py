"""Reading a run's results from its folder.

Each way of reading (`rows`, `named`, `extract`) gives values and a `Layout`, which says where they stood. `Reading`
chooses the way, and `Settled` holds every run of a campaign to the layout of its first good one.
"""

from mpimlski.sources.command.reading.problems import Unreadable
from mpimlski.sources.command.reading.reader import Reading

__all__ = ["Reading", "Unreadable"]
