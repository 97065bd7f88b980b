"""A fitted learned model, and its part of the model file."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.files.hdf5 import Contents, read_array, require
from mpimlski.methods.learned.coverage import Coverage, probes
from mpimlski.methods.learned.findings import NOISE_WORTH_NAMING, describe, describe_noise
from mpimlski.methods.learned.kernel import LearnedKernel, Profile
from mpimlski.methods.learned.likelihood import PRIORS
from mpimlski.methods.learned.outputs import FEW_OUTPUTS, OutputMap, spreads
from mpimlski.methods.learned.process import Process
from mpimlski.methods.learned.settings import DENSE_LIMIT, LearnedSettings
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.methods.learned.transform import PowerTransform
from mpimlski.methods.record import POINTS, SAMPLES, Record, Round
from mpimlski.parallel.team import Team
from mpimlski.samples import Samples, Sites

PROCESS_ARRAYS = ("centres", "coefficients", "mean", "variance", "misfits")


@dataclass(kw_only=True)
class LearnedRecord(Record):
    settings: LearnedSettings
    points: Floats
    samples: Floats
    learned: LearnedSurrogate
    unseen_errors: Floats
    """(samples, columns), with NaN in the rows that the kernels had seen."""
    failed_by_round: Floats
    """How many runs had failed by each round; NaN where a file of format 2 does not say."""
    outcomes: LearnedSurrogate | None = None
    """A model of 1 where runs succeed and -1 where they fail, if any have."""

    @property
    def runs(self) -> int:
        """That it was fitted to, with the failed ones."""
        return self.count + len(self.failed)

    def success(self, unit: Floats) -> Floats:
        """About the chance that a run succeeds."""
        if self.outcomes is None:
            return np.ones(len(unit))
        return np.clip(0.5 + 0.5 * self.outcomes.values(unit)[:, 0], 1e-3, 1)

    def covers(self, unit: Floats) -> np.ndarray:
        """Whether the runs speak for each point."""
        return self.coverage.covers(unit)

    @cached_property
    def coverage(self) -> Coverage:
        points = np.concatenate([self.points, self.failed.reshape(-1, self.box.dimension)])
        return Coverage(self.box.to_unit(points), probes(self.box))

    def spreads(self) -> Floats:
        """The standard deviation of each output's samples."""
        return spreads(self.samples)

    def unseen_in_outputs(self) -> Floats:
        """(samples, outputs), with NaN where it is not known."""
        return self.learned.outputs.changes(self.unseen_errors)

    def rows(self) -> list[Round]:
        return [
            Round(
                round=level.level,
                runs=level.nodes + int(np.nan_to_num(failed)),
                failed=failed,
                error_estimate=level.error_estimate,
                max_error=level.max_error,
                rms_error=level.rms_error,
                seconds=level.seconds,
            )
            for level, failed in zip(self.levels, self.failed_by_round.tolist(), strict=True)
        ]

    def sampled(self) -> Samples:
        return Samples(Sites.at(self.points), self.samples.copy(), self.scalar)

    def surrogate(self) -> LearnedSurrogate:
        return self.learned

    def noise(self) -> Floats:
        """Per output, in its units: the part of the samples that the model smooths away."""
        columns = [np.median([process.noise() for process in group], axis=0) for group in self.learned.groups]
        return self.learned.in_outputs(np.concatenate([np.zeros(0), *columns]) ** 2)

    def evidence(self) -> str:
        unseen = np.count_nonzero(~np.isnan(self.unseen_errors).any(axis=1))
        return f"from {unseen:,} samples that the fit had not seen, noise included"

    def notes(self) -> Iterator[str]:
        noise, spread = self.noise(), rms(self.samples - self.samples.mean(axis=0))
        for k in np.flatnonzero(noise > NOISE_WORTH_NAMING * spread)[:FEW_OUTPUTS]:
            stalls = "; the error has stalled there, and more runs only average it" * bool(
                noise[k] > 0.7 * self.estimates[k] * spread[k]
            )
            yield f"{self.output_names[k]}: {describe_noise(noise[k], spread[k])}{stalls}"

    def findings(self) -> dict[str, str]:
        failures = {"failed runs": f"{len(self.failed):,}, left out"} if len(self.failed) else {}
        return failures | describe(self.learned, self.box, self.output_names, self.samples, self.noise())

    def caveats(self) -> Iterator[str]:
        if count := len(self.failed):
            yield (
                f"{count:,} of the {count + self.count:,} runs gave no result, and are left out; the first is at "
                f"{self.box.describe(self.failed[0])}. The model and its error estimate hold only where runs succeed"
            )

    def contents(self, team: Team) -> Contents:
        small = {POINTS: self.points, SAMPLES: self.samples}
        own = asdict(self.learned.outputs) | {"unseen_errors": self.unseen_errors}
        own["failed_by_round"] = self.failed_by_round
        for number, group in enumerate(self.learned.groups):
            for member, process in enumerate(group):
                arrays = process.kernel.parameters | {name: getattr(process, name) for name in PROCESS_ARRAYS}
                arrays |= {"profiles": np.array(process.kernel.profiles), "unit": np.array(process.transform.unit)}
                own |= {f"groups/{number}/{member}/{name}": array for name, array in arrays.items()}
        return Contents(small | {f"learned/{name}": np.asarray(array) for name, array in own.items()}, {}, iter(()))

    @classmethod
    def read(
        cls, file: Any, stored: dict[str, Any], coefficients: bool, samples: bool, **common: Any
    ) -> "LearnedRecord":
        d, m, own = common["box"].dimension, len(common["output_names"]), file["learned"]
        stored_groups = [own[f"groups/{number}"] for number in range(len(own.get("groups", ())))]
        groups = [[_process(group[str(member)], d) for member in range(len(group))] for group in stored_groups]
        require(all(len({len(process.mean) for process in group}) == 1 for group in groups), "a group's columns differ")
        columns, points = sum(len(group[0].mean) for group in groups), read_array(file, POINTS, None, d)
        outputs = OutputMap(
            read_array(own, "offset", m),
            read_array(own, "loadings", columns, m),
            read_array(own, "leftover", m),
            *_bounds(own, m),
        )
        if "failed_by_round" in own:
            failed_by_round = read_array(own, "failed_by_round", len(common["levels"]), finite=False)
        else:
            failed_by_round = np.full(len(common["levels"]), np.nan if len(common["failed"]) else 0.0)
            failed_by_round[-1] = len(common["failed"])
        return cls(
            failed_by_round=failed_by_round,
            settings=LearnedSettings(**{field.name: stored.get(field.name) for field in fields(LearnedSettings)}),  # type: ignore[arg-type]
            points=points,
            samples=read_array(file, SAMPLES, len(points), m),
            learned=LearnedSurrogate(groups, outputs),
            unseen_errors=read_array(own, "unseen_errors", len(points), columns, finite=False),
            **common,
        )


def _bounds(own: Any, m: int) -> tuple[Floats, Floats]:
    if "floor" not in own:
        return np.full(m, -np.inf), np.full(m, np.inf)
    return read_array(own, "floor", m, finite=False), read_array(own, "ceiling", m, finite=False)


def _process(group: Any, d: int) -> Process:
    profiles = tuple(map(Profile, group["profiles"][()].tolist()))
    (n, columns), k, f = group["coefficients"].shape, group["directions"].shape[1], len(group["height"])
    require(0 < n <= DENSE_LIMIT and k + f <= 64 and len(profiles) in (1, 2), "a kernel has an impossible size")
    shapes = dict.fromkeys(("bend", "scale", "tilt"), (d,)) | {"directions": (d, k), "fronts": (d, f), "offset": (f,)}
    shapes |= {"height": (f,), "nugget": (), "power": ()} | ({"share": (d + k + f,)} if "share" in group else {})
    shapes |= {"mix": (), "finer": (d + k + f,)} if len(profiles) == 2 else {}
    parameters = {name: read_array(group, name, *shape) for name, shape in shapes.items()}
    for name, value in parameters.items():
        require((np.abs(value) <= 2 * max(-PRIORS[name].least, PRIORS[name].most)).all(), f"{name} is out of range")
    sizes = zip(PROCESS_ARRAYS, ((n, d), (n, columns), (columns,), (columns,), (n,)), strict=True)
    transform = PowerTransform(float(read_array(group, "unit")), float(parameters["power"]))
    return Process(
        LearnedKernel(profiles, parameters), transform, *(read_array(group, name, *shape) for name, shape in sizes)
    )
