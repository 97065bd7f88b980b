"""Hands out ranges of work to ranks as they become free. Rank 0 works too: a thread of it answers the others."""

import threading
from collections.abc import Callable, Iterator

from mpimlski.parallel.team import MpiTeam, Team, idle_until

ASK, ANSWER = 1, 2


def claims(team: Team, count: int, wanted: Callable[[], int]) -> Iterator[range]:
    """Yield disjoint parts of range(count), each about `wanted()` long. A rank that wants 0 ends it for all.

    Collective: every rank must exhaust it.
    """
    counter = _Counter(count, team.size)
    if not isinstance(team, MpiTeam) or team.size == 1:
        yield from iter(lambda: counter.take(wanted()), range(0))
    elif team.mpi.Query_thread() < team.mpi.THREAD_SERIALIZED:
        # Without threads rank 0 cannot answer while it works, so each rank keeps a fixed share.
        share, own = team.share(count), _Counter(len(team.share(count)), 1)
        for part in iter(lambda: own.take(wanted()), range(0)):
            yield share[part.start : part.stop]
    elif team.is_root:
        server = threading.Thread(target=_serve, args=(team, counter), daemon=True)
        server.start()
        yield from iter(lambda: counter.take(wanted()), range(0))
        server.join()
    else:
        yield from iter(lambda: _ask(team, wanted()), range(0))
    team.wait()


class _Counter:
    def __init__(self, count: int, ranks: int) -> None:
        self._next, self._count, self._ranks = 0, count, ranks
        self._lock = threading.Lock()

    def take(self, wanted: int) -> range:
        with self._lock:
            left = self._count - self._next if wanted else 0
            self._count = self._next + left
            fair = left if self._ranks == 1 else -(-left // (2 * self._ranks))  # so that ranks finish together
            start = self._next
            self._next += min(wanted, fair)
            return range(start, self._next)


def _ask(team: MpiTeam, wanted: int) -> range:
    team.comm.send(wanted, dest=0, tag=ASK)
    idle_until(lambda: team.comm.Iprobe(source=0, tag=ANSWER))
    return team.comm.recv(source=0, tag=ANSWER)


def _serve(team: MpiTeam, counter: _Counter) -> None:
    status, working = team.mpi.Status(), team.size - 1
    while working:
        idle_until(lambda: team.comm.Iprobe(tag=ASK, status=status))
        part = counter.take(team.comm.recv(source=status.source, tag=ASK))
        team.comm.send(part, dest=status.source, tag=ANSWER)
        working -= not part
