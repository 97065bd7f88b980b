"""The learned method's options, its rounds and its limits."""

from dataclasses import dataclass

from mpimlski.errors import InputError
from mpimlski.methods.learned.bounds import parse_bounds
from mpimlski.methods.record import Settings
from mpimlski.options import GRID, Options

DENSE_LIMIT = 5000
"""Up to here every sample is a centre. It is also the largest budget."""
MOST_ROWS = 200_000
FEWEST_SAMPLES = 6
BUDGET_FOR_TOL_ALONE = 2000
GROWTH = 1.5


@dataclass(frozen=True, kw_only=True)
class LearnedSettings(Settings):
    round_size: int
    """The least number of runs in a round."""
    seed: int
    asynchronous: int | None = None
    """1 if no rank waits for a round. Files of format 2 do not say."""
    output_bounds: str | None = None
    """JSON: a floor and a ceiling by output, with null for an open end."""

    @property
    def is_asynchronous(self) -> bool:
        return bool(self.asynchronous)

    def describe(self) -> str:
        return "learned kernel, asynchronous" if self.asynchronous else "learned kernel"

    def depth(self, dimension: int) -> str:
        return f"at most {self.budget:,} samples" if self.budget else "all the rows"

    def rounds(self, dimension: int, done: int = 0) -> list[int]:
        """The number of runs in each round that is left, after `done` runs."""
        sizes, left = [], (self.budget or 0) - done
        while left > 0:
            size = max(self.round_size, max(32, 3 * dimension) - done, round((GROWTH - 1) * done))
            # Two even rounds are worth more than a full one and a sliver.
            if left < 1.3 * size:
                size = left
            elif left < 2.25 * size and done:
                size = max(self.round_size, left * 4 // 9)
            sizes.append(size)
            done, left = done + size, left - size
        return sizes


def make_settings(options: Options, dimension: int) -> LearnedSettings:
    if given := options.given(GRID, "level", "resample", "sites", "later_wins"):
        raise InputError(f"--{given[0]} is for grids, and --method learned has none; drop it")
    budget = options.budget or (BUDGET_FOR_TOL_ALONE if options.tol and options.data is None else None)
    if budget is None and options.data is None:
        raise InputError("say how many runs --method learned may take: give --budget or --tol")
    if budget is not None and not FEWEST_SAMPLES <= budget <= DENSE_LIMIT:
        mend = "raise it" if budget < FEWEST_SAMPLES else "lower it, or drop --method learned to use a grid"
        raise InputError(f"--method learned takes a --budget from {FEWEST_SAMPLES} to {DENSE_LIMIT:,}; {mend}")
    if options.asynchronous and options.data is not None:
        raise InputError("--asynchronous hands out runs, and --data alone has none to make; drop it")
    if options.asynchronous and options.round_size > 1:
        raise InputError("--asynchronous has no rounds to size; drop --round-size")
    own = {name: getattr(options, name) for name in ("method", "tol", "test_points", "round_size", "seed")}
    return LearnedSettings(
        budget=budget, asynchronous=int(options.asynchronous), output_bounds=parse_bounds(options.output_bounds), **own
    )
