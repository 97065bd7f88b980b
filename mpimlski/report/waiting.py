"""This module tells the user when the ranks spent most of their time waiting."""

from mpimlski.methods.record import Record

SLOW_RUN_SECONDS = 0.02
"""With runs quicker than this, fitting takes most of the time, and no scheduling would help."""


def describe_waiting(record: Record, seconds: float) -> str:
    """Returns advice to use --asynchronous after a loop of so many seconds, or "" if that would not help."""
    ranks, settings = record.ranks, record.settings
    if len(ranks) == 1 or settings.lattice_spacing or settings.is_asynchronous:
        return ""
    in_solver = sum(load.sample_seconds for load in ranks)
    waited = 1 - (in_solver + sum(load.fit_seconds for load in ranks)) / (len(ranks) * seconds)
    if waited < 0.5 or in_solver <= SLOW_RUN_SECONDS * sum(load.samples for load in ranks):
        return ""
    return (
        f"the ranks waited for {waited:.0%} of the time, since a round ends with its slowest run; "
        "with --asynchronous each free rank gets a new site at once"
    )
