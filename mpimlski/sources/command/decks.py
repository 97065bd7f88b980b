"""The files of a run's folder: templates, copied with the inputs filled in, and links to large files."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.sources.command.placeholders import Placeholders

LARGEST_FILLED = 2**28
OURS = ("command.txt", "stdout.log", "stderr.log", "finished.json")


class Decks:
    def __init__(
        self, templates: Sequence[str], links: Sequence[str], placeholders: Placeholders, output: Path
    ) -> None:
        self._placeholders = placeholders
        self._links = {_absolute(path, "link") for path in links}
        self._templates = list(dict.fromkeys(_absolute(path, "template") for path in templates))
        everything = [*self._templates, *sorted(self._links)]
        self.roots = [path for path in dict.fromkeys(everything) if not set(path.parents) & set(self._templates)]
        """What stands at the top of a run's folder, under its own name."""
        names = [root.name for root in self.roots]
        for root in self.roots:
            if root.name in OURS or names.count(root.name) > 1:
                raise InputError(f"a run's folder would hold two files called {root.name}; rename {root}")
            if root.resolve() in output.resolve().parents:
                raise InputError(f"the template {root} holds the output {output}; give the case a folder of its own")
        self._entries = [entry for root in self.roots for entry in self._walk(root, Path(root.name))]
        self.filled = {place: text for path, place in self._entries if (text := self._text(path, place))}
        """By place in the folder: the files that have placeholders."""

    def _walk(self, path: Path, place: Path) -> Iterator[tuple[Path, Path]]:
        yield path, place
        if path.is_dir() and not self._is_linked(path):
            for child in sorted(path.iterdir()):
                yield from self._walk(child, place / child.name)

    def _is_linked(self, path: Path) -> bool:
        return path in self._links or (path.is_symlink() and path not in self._templates and not path.is_file())

    def _text(self, path: Path, place: Path) -> bytes:
        try:
            if self._is_linked(path) or not path.is_file() or path.stat().st_size > LARGEST_FILLED:
                return b""
            text = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the template {path}: {error.strerror}; check its permissions") from None
        return text if b"\0" not in text and self._placeholders.find(text, str(place)) else b""

    def copy_of(self, word: str) -> str | None:
        """The place in a run's folder of the file that a word names, if that is within a template or a link."""
        path = Path(os.path.abspath(word))
        root = next((root for root in self.roots if word and (root == path or root in path.parents)), None)
        if root is None and word in (own.name for own in self.roots):
            return word
        return None if root is None else str(path.relative_to(root.parent))

    def write(self, folder: Path, point: Floats) -> None:
        for path, place in self._entries:
            target = folder / place
            if self._is_linked(path):
                target.symlink_to(path)
            elif path.is_dir():
                target.mkdir()
            elif path.is_file():
                if place in self.filled:
                    target.write_bytes(self._placeholders.fill(self.filled[place], point))
                else:
                    shutil.copyfile(path, target)
                target.chmod(path.stat().st_mode & 0o777 | 0o200)


def _absolute(path: str, option: str) -> Path:
    if not os.path.exists(path):
        raise InputError(f"there is no file or folder {path}; check the name in --{option}")
    return Path(os.path.abspath(path))
