"""Why a run gave no result, with the lines that show it."""

SHOWN_LINES = 2


class Unreadable(Exception):
    """The run gave no usable result. The message says why."""


class TooManyNumbers(Unreadable):
    """It gave more numbers than the user named."""


class TooFewNumbers(Unreadable):
    """It gave fewer numbers than the user named, as a run that is cut short does too."""


class Ambiguous(Unreadable):
    """It can be read in two ways, which give different results."""


def around(text: str, position: int) -> str:
    """The lines around a position, to end a message with."""
    before = text[max(0, position - 2000) : position].split("\n")
    after = text[position : position + 2000].split("\n")
    lines = [*before[-1 - SHOWN_LINES : -1], before[-1] + after[0], *after[1 : 1 + SHOWN_LINES]]
    return _quoted("there it reads", lines)


def around_line(lines: list[str], number: int) -> str:
    return _quoted("there it reads", lines[max(0, number - SHOWN_LINES) : number + SHOWN_LINES + 1])


def last_lines(text: str) -> str:
    return _quoted("it ends with", text[-2000:].rstrip().splitlines()[-2 * SHOWN_LINES :])


def printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line[:160]).rstrip()


def _quoted(introduction: str, lines: list[str]) -> str:
    shown = "".join(f"\n      | {printable(line)}" for line in lines if line.strip())
    return f", and {introduction}:{shown}\n    " if shown else ", and is empty"
