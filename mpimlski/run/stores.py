"""The store that a fit's options call for."""

from collections.abc import Sequence

from mpimlski.campaign.journal import Journal
from mpimlski.campaign.store import SampleStore
from mpimlski.methods.method import Problem
from mpimlski.sources.source import Source


def new_store(
    problem: Problem, source: Source, journal: Journal | None, missing: Sequence[float] | None
) -> SampleStore:
    # A grid needs every output at every node.
    is_scattered = not problem.settings.lattice_spacing
    return SampleStore(problem.box, source.output_names, journal, missing, keeps_partial_rows=is_scattered)
