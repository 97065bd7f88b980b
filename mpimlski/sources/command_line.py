"""A command line with {placeholders}. It is split into arguments once, and never reaches a shell."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.samples import Origin
from mpimlski.sources.function import file_digest

SHELL_OPERATORS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>", "2>&1"}
SCRIPT_SUFFIXES = {".py", ".sh", ".jl", ".r", ".m", ".pl"}


class CommandLine:
    def __init__(self, command: str | Sequence[str], names: Sequence[str], result_file: str | None) -> None:
        try:
            words = shlex.split(command) if isinstance(command, str) else list(map(os.fspath, command))
        except ValueError as error:
            raise InputError(f"cannot split --command into arguments ({error}); close its quotes") from None
        self._names = names
        self._placeholder = re.compile(r"(?<!\$)\{(" + "|".join(map(re.escape, names)) + r")\}")
        self._check(words)
        program = shutil.which(os.path.expanduser(words[0]))
        if program is None:
            problem = "is not executable; chmod +x it" if Path(words[0]).is_file() else "was not found; check the path"
            if Path(words[0]).is_file() and os.sep not in words[0]:
                problem = f"is not on the PATH; write ./{words[0]}"
            raise InputError(f"the program {words[0]} of --command {problem}")
        # Each run has a folder of its own, so files that the user names from here need their full paths.
        self._words = [os.path.abspath(program), *(_anchored(word, result_file) for word in words[1:])]
        own = [self._words[0]] if os.sep in words[0] else []
        scripts = [word for word in self._words[1:] if Path(word).suffix.lower() in SCRIPT_SUFFIXES]
        digest = "".join(file_digest(Path(word)) for word in own + scripts)
        name = shlex.join(words) + (f" (results in {result_file})" if result_file else "")
        self.origin = Origin("command", name, digest)

    def _check(self, words: list[str]) -> None:
        example = " ".join(f"{{{name}}}" for name in self._names)
        if operators := SHELL_OPERATORS.intersection(words):
            raise InputError(f"--command never goes through a shell, so {min(operators)} has no effect; use a script")
        used = {name for word in words[1:] for name in self._placeholder.findall(word)}
        for word in words:
            unknown = re.fullmatch(r"(?:[-\w]*=)?\{(\w+(?::[^{}]*)?)\}", word)
            if unknown and unknown[1] not in self._names:
                raise InputError(f"--command has {{{unknown[1]}}}, which is not an input; the inputs are {example}")
        if unused := [name for name in self._names if name not in used]:
            raise InputError(f"--command never passes the input {unused[0]}; write it as in './solver {example}'")

    def arguments(self, point: Floats) -> list[str]:
        """Each value is written with the digits that read back to the same double."""
        values = dict(zip(self._names, map(repr, point.tolist()), strict=True))
        return [self._words[0], *(self._placeholder.sub(lambda found: values[found[1]], w) for w in self._words[1:])]


def _anchored(word: str, result_file: str | None) -> str:
    option, equals, path = word.partition("=") if word.startswith("-") else ("", "", word)
    is_ours = os.path.isfile(path) or (os.sep in path and os.path.isdir(path))
    if is_ours and not (result_file and os.path.normpath(path) == os.path.normpath(result_file)):
        return option + equals + os.path.abspath(path)
    return word
