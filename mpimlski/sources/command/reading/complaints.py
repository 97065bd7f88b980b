"""A program's own word that it has failed. Numbers before it are a log, not results."""

import re

from mpimlski.sources.command.reading.logs import Log
from mpimlski.sources.command.reading.problems import Unreadable, around_line

_MEASURES = r"estimat|norm|bound|tol|indicator|measure|level|count|rate|ratio|summary|analysis|bar|l2|max|rms|is\b|of\b"
_OWN_ERROR = re.compile(
    r"^\W*(?:fatal\b|error\s*!|error:\s*(?:\d+ +)?[a-z]|error #?\d+(?::|\s*$)|(?-i:ERROR\W*$))"
    rf"|^\W*error[^\w=]+(?!{_MEASURES})[a-z]"
    r"|\bdiverge[ds]\b|\bdivergence detected|\bdiverging\b|\bnot converge|\bfail\w* to converge"
    r"|\b(?:no|without) convergence|\bconvergence (?:fail|not )"
    r"|\b(?:fatal|runtime) error|\bforrtl: severe|\bsegmentation fault|\bcore dumped|\bMPI_ABORT\b",
    re.IGNORECASE,
)
_OTHER_ERROR = re.compile(
    r"\b[Ee]rror: +[A-Za-z]{2,}\b(?! *=)|\bFATAL\b|\bERROR\b\W+[A-Za-z]|^\w+(?:Error|Exception): |^Traceback \(most"
    r"|^\W*(?:Killed|Abort(?:ed)?|Floating point exception)\b|\b[Aa]borting\b"
    r"|^\W*(?:\w+ )?(?:failed|FAILED|aborted)(?:[:!.]|\s*$)"
)
"""A library or a launcher may print these too."""
_HARMLESS = re.compile(
    r"\b(?:not|never) diverg|\b(?:0|no) (?:\w+ )?(?:error|fatal|diverged|not conv)"
    r"|(?:error|errors|failed|diverged|converged|encountered)\s*[=:]\s*(?:0|no|none|f|false)\W*$"
    r"|(?:rms|max|abs|rel|l2)\w*\.? error|^\W*error [a-z ]{1,40}[=:] *[\d.]+(?:e-\d+|\.\d+)\s*%?\s*$",
    re.IGNORECASE,
)
"""As in `0 steps diverged`, `diverged: no` and `error in energy = 1e-9`."""
_RECOVERY = re.compile(r"retry|retried|recover|restart|continu|switch|reduc|ignor|fall\w* back|warning", re.IGNORECASE)
_HINTS = ("error", "fatal", "verg", "forrtl", "fault", "dumped", "abort", "exception", "traceback", "killed", "failed")
"""Every complaint has one of these. They are much quicker to look for."""
CHUNK_LINES = 200


def _may_complain(text: str) -> bool:
    text = text.lower()
    return any(hint in text for hint in _HINTS)


def is_complaint(line: str) -> bool:
    line = line[:500]
    if not _may_complain(line) or _HARMLESS.search(line):
        return False
    return bool(_OWN_ERROR.search(line) or _OTHER_ERROR.search(line))


def check_after(log: Log, first_line: int) -> None:
    """Fail a run that complains on this line or a later one."""
    for start in range(first_line, len(log.lines), CHUNK_LINES):
        chunk = log.lines[start : start + CHUNK_LINES]
        if _may_complain("\n".join(chunk)):
            for number, line in enumerate(chunk, start):
                if is_complaint(line):
                    raise _failure(log, number, "after its results")


def check_last_word(log: Log) -> None:
    """For a log other than that of the results. It cannot show which came first, so only its last line counts.

    Libraries and launchers write harmless errors there, behind their own names; those do not count.
    """
    number = len(log.text.rstrip().splitlines()) - 1
    if number < 0:
        return
    line = log.lines[number]
    if is_complaint(line) and _OWN_ERROR.search(line[:500]) and not _RECOVERY.search(line):
        raise _failure(log, number, "at the end")


def _failure(log: Log, number: int, when: str) -> Unreadable:
    return Unreadable(
        f"reported an error {when} in {log.where} (--ignore REGEX passes over a harmless one)"
        + around_line(log.lines, number)
    )
