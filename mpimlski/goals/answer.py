"""This module holds a question's answer as it is saved in the model file."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mpimlski.files.hdf5 import as_dataset, as_document
from mpimlski.methods.record import Record

GROUP = "answer/"
DOCUMENT = GROUP + "document"
Kept = TypeVar("Kept", bound=Record)


@dataclass(frozen=True, kw_only=True)
class Answer:
    question: str
    """This command asked it."""
    facts: dict[str, Any]
    """--json prints these. NumPy's numbers and arrays may stand in them; one that is not finite comes back as None."""
    summary: dict[str, str]
    """These are the lines for a reader, by their short titles."""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""
    """This says why it is no answer, and the mend. The command then exits with 1, after the model is saved."""

    def attached_to(self, record: Kept) -> Kept:
        """Returns the record with this in place of any earlier answer."""
        own = {name: plain(getattr(self, name)) for name in ("question", "facts", "summary", "warnings", "failure")}
        attachments = {path: array for path, array in record.attachments.items() if not path.startswith(GROUP)}
        attachments |= {GROUP + name: np.asarray(array) for name, array in self.arrays.items()}
        return replace(record, attachments=attachments | {DOCUMENT: as_dataset(own)})

    @classmethod
    def of(cls, record: Record) -> "Answer | None":
        if DOCUMENT not in record.attachments:
            return None
        paths = [path for path in record.attachments if path.startswith(GROUP) and path != DOCUMENT]
        arrays = {path.removeprefix(GROUP): record.attachments[path] for path in paths}
        return cls(arrays=arrays, **as_document(record.attachments[DOCUMENT]))

    def document(self) -> dict[str, Any]:
        return {"question": self.question, **self.facts, "warnings": self.warnings, "failure": self.failure or None}

    def text(self) -> str:
        return "\n".join(f"{title:13} {line}".replace("\n", "\n" + " " * 14) for title, line in self.summary.items())


def plain(value: Any) -> Any:
    """Returns a value that JSON can hold. An unknown number becomes None, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not np.isfinite(value) else value
