#!/usr/bin/env python3
"""A stand-in for a flow solver: the drag and lift coefficient of an aircraft in level flight.

Usage: solver.py MACH ALTITUDE_IN_METRES
"""

import math
import sys

WEIGHT, WING_AREA = 6.0e5, 125.0


def solve(mach: float, altitude: float) -> tuple[float, float]:
    pressure = 101325 * math.exp(-altitude / 8000)
    dynamic_force = 0.7 * pressure * mach**2 * WING_AREA
    lift = WEIGHT / dynamic_force
    wave_drag = 0.01 * math.exp(20 * (mach - 0.85))
    return dynamic_force * (0.02 + 0.045 * lift**2 + wave_drag), lift


if __name__ == "__main__":
    print("converged")
    print(*solve(*map(float, sys.argv[1:])))
