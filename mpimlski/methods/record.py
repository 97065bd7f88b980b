"""Everything that is known of a fit: what the fitting produces, a file holds, and a model is made from."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.files.hdf5 import Contents
from mpimlski.inputs.box import Box
from mpimlski.methods.halton import halton_sites
from mpimlski.parallel.team import Team
from mpimlski.samples import Origin, Samples, Sites

FORMAT, VERSION = "mpimlski", 3
POINTS, SAMPLES = "nodes/points", "nodes/samples"
ATTACHED = ("campaign", "answer")

Moments = tuple[Floats, Floats, Floats, Floats]
"""Mean and variance (m,), and the first-order and total variances (m, d)."""


@dataclass(frozen=True)
class Level:
    """The model up to one level. With several outputs, errors are those of the worst; NaN is "not known"."""

    level: int
    nodes: int
    subgrids: int
    shape: float
    condition: float
    node_residual: float
    new_residual_max: float
    """At this level's new nodes, before they were fitted."""
    new_residual_rms: float
    error_estimate: float
    """RMS error over the output's standard deviation, estimated without test points."""
    max_error: float
    rms_error: float
    seconds: float
    sample_seconds: float
    residual_seconds: float
    solve_seconds: float
    check_seconds: float


@dataclass(frozen=True)
class Round:
    """A `Level` of a model without grids, as it is shown."""

    round: int
    runs: int
    failed: float
    """Of those runs. NaN if the file does not say."""
    error_estimate: float
    max_error: float
    rms_error: float
    seconds: float


@dataclass(frozen=True)
class RankLoad:
    rank: int
    subgrids: int
    coefficients: int
    samples: int
    sample_seconds: float
    fit_seconds: float
    """Spent computing, not waiting for others."""
    peak_bytes: int


@dataclass(frozen=True, kw_only=True)
class Settings(ABC):
    """The options that decide a model, with their defaults filled in. Each method adds its own."""

    method: str
    budget: int | None
    tol: float | None
    test_points: int

    @property
    def lattice_spacing(self) -> str:
        """Empty if the sites lie on no lattice."""
        return ""

    @property
    def is_asynchronous(self) -> bool:
        return False

    @property
    def finest_step(self) -> float:
        """The least distance between sites on an axis that must be told apart, as a fraction of its range."""
        return 0.02

    def most_samples(self, dimension: int) -> int:
        return self.budget or 0

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def depth(self, dimension: int) -> str:
        """How far the fit goes at most, in words."""


class Surrogate(Protocol):
    """A model ready to evaluate at unit coordinates (n, d)."""

    @property
    def chunk_points(self) -> int:
        """The most points worth passing to one call."""

    def at_one_point(self, box: Box) -> Callable[[object, Floats], bool] | None:
        """A quick way, if there is one, to fill in the outputs at a point of the box. It may decline, with False."""

    def values(self, unit: Floats) -> Floats:
        """(n, outputs)."""

    def gradients(self, unit: Floats) -> Floats:
        """(n, outputs, d)."""

    def deviations(self, unit: Floats, noise: bool = True) -> Floats:
        """(n, outputs): error bars, with or without the noise of a single run."""


@dataclass(kw_only=True)
class Record(ABC):
    """Each method adds its own fields, and is known to the rest of the package by these methods alone."""

    box: Box
    settings: Settings
    levels: list[Level]
    estimates: Floats
    """Each output's RMS error over its standard deviation."""
    status: str = "complete"
    """Or: tolerance met, tolerance missed, stopped, failed samples."""
    filled: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The rows whose samples crashed, and were filled from a coarser model."""
    crashed: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(k, d): where runs crashed, and were left out."""
    test_values: Floats | None = None
    origin: Origin = field(default_factory=lambda: Origin("", ""))
    output_names: tuple[str, ...] = ()
    scalar: bool = True
    """The function returned (n,) and not (n, m)."""
    ranks: list[RankLoad] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Library versions, the writer, the time of creation, a held-out error: text and numbers by name."""
    attachments: dict[str, np.ndarray] = field(default_factory=dict)
    """Datasets of the ATTACHED groups, by their paths. They ride along in the file, and no method reads them."""
    identifier: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def count(self) -> int:
        """Of the samples that it was fitted to."""
        return self.levels[-1].nodes

    @property
    def has_answer(self) -> bool:
        return any(path.startswith("answer/") for path in self.attachments)

    def results(self) -> list[Samples]:
        """All that the source gave: without filled values, and with the test points."""
        samples = self.sampled()
        samples.values[self.filled] = np.nan
        results = [samples]
        if len(self.crashed):
            results.append(
                Samples(Sites.at(self.crashed), np.full((len(self.crashed), len(self.estimates)), np.nan), self.scalar)
            )
        if self.test_values is not None:
            results.append(Samples(halton_sites(self.box, len(self.test_values)), self.test_values, self.scalar))
        return results

    def crashes(self) -> Floats:
        """(k, d): where runs gave no result."""
        return self.crashed.reshape(-1, self.box.dimension)

    def successes(self) -> Floats:
        """(n, d): where the others were made."""
        return self.sampled().sites.all_points()

    def covers(self, unit: Floats) -> np.ndarray:
        """Whether there are samples near each point."""
        return np.ones(len(unit), dtype=bool)

    def rows(self) -> Sequence[Level | Round]:
        """The table of the fit's progress."""
        return self.levels

    def exact_mean(self) -> Floats | None:
        return None

    def exact_moments(self, unit: Floats) -> Moments | None:
        """In `unit`s of each output."""
        return None

    def caveats(self) -> Iterator[str]:
        """The method's own warnings about the result."""
        return iter(())

    def notes(self) -> Iterator[str]:
        """The method's own closing lines."""
        return iter(())

    def some_samples(self, most: int) -> Floats:
        return self.sampled().values[:most]

    def gathered(self, team: Team) -> "Record":
        """The whole model on every rank, from each rank's share."""
        return self

    @abstractmethod
    def sampled(self) -> Samples:
        """A copy of what it was fitted to."""

    @abstractmethod
    def surrogate(self) -> Surrogate: ...

    @abstractmethod
    def noise(self) -> Floats:
        """Per output, in its units: the scatter that the samples show, or 0."""

    @abstractmethod
    def evidence(self) -> str:
        """What the estimates rest on, in words."""

    @abstractmethod
    def findings(self) -> dict[str, str]:
        """What the method found out about the function, for `info`."""

    @abstractmethod
    def contents(self, team: Team) -> Contents:
        """Its part of the model file, with POINTS and SAMPLES. Collective."""

    @classmethod
    def unread(cls, coefficients: bool) -> list[str]:
        """The large datasets that `read` leaves alone when it is not asked for the samples."""
        return []

    @classmethod
    @abstractmethod
    def read(cls, file: Any, stored: dict[str, Any], coefficients: bool, samples: bool, **common: Any) -> "Record":
        """From an open file with these `stored` settings. `common` are the fields of this base class."""
