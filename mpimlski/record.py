"""Everything that is known of a fit: what the fitting produces, a file holds, and a model is made from."""

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpimlski.arrays import Blocks, Floats, Ints
from mpimlski.grids.box import Box
from mpimlski.grids.nodes import NodeSet
from mpimlski.settings import Settings
from mpimlski.solvers.space import Space
from mpimlski.solvers.terms import Term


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
class RankLoad:
    rank: int
    subgrids: int
    coefficients: int
    samples: int
    sample_seconds: float
    fit_seconds: float
    """Spent computing, not waiting for others."""
    peak_bytes: int


@dataclass(frozen=True)
class Origin:
    """Where samples come from, as far as is needed to tell whether saved ones may be reused."""

    kind: str
    """function, command, data or resample."""
    name: str
    digest: str = ""
    """Of the source file or program, where there is one."""


def space_for(settings: Settings, sites: Blocks | None = None) -> Space:
    return Space(settings.radial, settings.base, settings.spacing == "chebyshev", sites)


@dataclass
class Record:
    box: Box
    settings: Settings
    origin: Origin
    output_names: tuple[str, ...]
    scalar: bool
    """The function returned (n,) and not (n, m)."""
    nodes: NodeSet
    terms: list[Term]
    """During a run, only this rank's."""
    constant: Floats
    levels: list[Level]
    block_residuals: Floats
    """(blocks, outputs): the RMS residual on each block before it was fitted."""
    samples: Blocks = field(default_factory=dict)
    residuals: Blocks | None = None
    """Samples minus the model, where the model does not interpolate."""
    sites: Blocks | None = None
    filled: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """Positions of the nodes whose samples failed, and were filled from the coarser model."""
    test_values: Floats | None = None
    ranks: list[RankLoad] = field(default_factory=list)
    status: str = "complete"
    """Or: tolerance met, tolerance missed, stopped, failed samples."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Library versions, the writer, the time of creation, a held-out error: text and numbers by name."""
    identifier: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def space(self) -> Space:
        return space_for(self.settings, self.sites)

    def points(self, positions: Ints) -> Floats:
        """Where the samples at ascending positions were taken."""
        if self.sites is None:
            return self.nodes.points(self.box, positions)
        return self.box.from_unit(self.nodes.take(self.sites, positions))
