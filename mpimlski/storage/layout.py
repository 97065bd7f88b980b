"""What the reader and the writer of model files agree on. docs/file-format.md describes it."""

from dataclasses import fields
from typing import Any

import numpy as np

FORMAT = "mpimlski"
VERSION = 1

POINTS = "nodes/points"
SAMPLES = "nodes/samples"
RESIDUALS = "nodes/residuals"
SITES = "nodes/sites"
COEFFICIENTS = "subgrids/coefficients"


def row_type(row_class: Any) -> np.dtype:
    """The compound type that stores a dataclass of numbers."""
    return np.dtype([(field.name, "<i8" if field.type is int else "<f8") for field in fields(row_class)])
