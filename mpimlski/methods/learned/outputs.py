"""From a source's outputs to the columns that kernels are fitted to: themselves, or their principal components."""

from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats, is_round_off, rms

FEW_OUTPUTS = 8
"""So many get a kernel each."""
SHARED_FROM = (0, 1, 2, 3, 6)
"""The components at which a new kernel starts: the first three have their own."""
MOST_COMPONENTS = 200
NEGLIGIBLE = 1e-7
"""Of an output's standard deviation. Dense solves level off above this."""


@dataclass(frozen=True)
class OutputMap:
    """outputs = offset + columns @ loadings."""

    offset: Floats
    loadings: Floats
    leftover: Floats
    """(outputs,): the RMS of what the columns leave out."""


def reduce_outputs(values: Floats) -> tuple[OutputMap, Floats, list[slice]]:
    """Also gives the columns (n, r), and the groups of them that share a kernel."""
    size = np.maximum(np.abs(values).max(axis=0), np.finfo(np.float64).tiny)
    mean = (values / size).mean(axis=0) * size
    spread = rms(values - mean)
    varying = np.flatnonzero(~is_round_off(values))
    if len(varying) <= FEW_OUTPUTS:
        offset, leftover, loadings = mean.copy(), spread.copy(), np.zeros((len(varying), len(size)))
        offset[varying], leftover[varying], loadings[np.arange(len(varying)), varying] = 0, 0, size[varying]
        groups = [slice(column, column + 1) for column in range(len(varying))]
        return OutputMap(offset, loadings, leftover), values[:, varying] / size[varying], groups
    standard = (values[:, varying] - mean[varying]) / spread[varying]
    # A few thousand rows show the components as well as all would.
    _, strengths, directions = np.linalg.svd(standard[:: -(-len(standard) // 4000)], full_matrices=False)
    directions = directions[: min(MOST_COMPONENTS, np.count_nonzero(strengths > NEGLIGIBLE * strengths[0]))]
    columns, loadings, leftover = standard @ directions.T, np.zeros((len(directions), len(size))), spread.copy()
    loadings[:, varying] = directions * spread[varying]
    leftover[varying] *= rms(standard - columns @ directions)
    starts = [start for start in SHARED_FROM if start < len(directions)]
    groups = [slice(*ends) for ends in zip(starts, [*starts[1:], len(directions)], strict=True)]
    return OutputMap(mean, loadings, leftover), columns, groups
