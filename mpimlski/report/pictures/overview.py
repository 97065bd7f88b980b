"""This module draws a one-page overview of a model: its convergence, nodes, slices and load per rank."""

from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.inputs.levels import Levels
from mpimlski.methods.grid.layout.indices import level_of
from mpimlski.methods.grid.layout.nodes import NodeSet
from mpimlski.methods.grid.record import GridRecord
from mpimlski.methods.learned.findings import effects
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.record import Record
from mpimlski.model.model import Model
from mpimlski.report.pictures.canvas import literal, new_figure
from mpimlski.report.pictures.slices import draw_lines, draw_plane
from mpimlski.sampling.quasi_random import halton
from mpimlski.validation import names

MOST_NODES = 20_000
MOST_LINES = 8
MOST_LEVELS = 20
BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 2, "fontsize": "small", "frameon": False}
"""These options put a legend below its axes, where it hides no point."""


def draw_overview(model: Model, inputs: str | None, output: str | None) -> Any:
    record = model.record
    ranking = np.argsort(-_importance(model), kind="stable").tolist()
    pair = sorted(ranking[:2])
    if inputs:
        pair = [_position(name, model.inputs, "inputs") for name in names("inputs", inputs)]
    if len(pair) != min(2, len(model.inputs)):
        raise InputError(f"--inputs names {len(pair)} input(s); name two of {', '.join(model.inputs)}")
    column = _position(output, model.outputs, "show") if output else 0
    figure = new_figure(13, 7.5)
    top = "CCNNSS" if len(pair) == 2 else "CCCNNN"
    bottom = "LLLRRR" if isinstance(record, GridRecord) else "PPLLRR"
    panels = figure.subplot_mosaic(f"{top};{bottom}")
    figure.suptitle(f"{literal(model.outputs[column])}: {record.settings.describe()}, {record.count:,} samples")
    _convergence(panels["C"], model)
    if isinstance(record, GridRecord):
        _nodes(panels["N"], record, pair)
    elif isinstance(record, LearnedRecord):
        _sites(panels["N"], record, pair, column)
        _predictions(panels["P"], record, column)
    _mark_crashes(panels["N"], record, pair)
    if len(pair) == 2:
        draw_plane(panels["S"], model, pair, column)
    for name in "NS"[: len(pair)]:
        for setter, axis in zip((panels[name].set_xscale, panels[name].set_yscale), pair, strict=False):
            setter("log" if axis in record.box.logarithmic else "linear")
        for ruler, axis in zip((panels[name].xaxis, panels[name].yaxis), pair, strict=False):
            if axis in record.box.levels:
                _mark_levels(ruler, record.box.levels[axis])
    draw_lines(panels["L"], model, sorted(ranking[:MOST_LINES]), column)
    _load(panels["R"], model)
    return figure


def _importance(model: Model) -> Floats:
    """Scores each input by how much a grid refines it, or by how much a learned model's outputs vary with it."""
    if isinstance(model.record, GridRecord):
        return np.array(model.record.nodes.indices).sum(axis=0)
    box = model.record.box
    unit = joint_of(box).allowed_from_uniform(halton(np.arange(64), box.dimension))
    sizes = np.abs(effects(model.record.surrogate(), box, unit))
    return (sizes / (sizes.max(axis=(0, 2), keepdims=True) + 1e-300)).sum(axis=(0, 1))


def _mark_levels(ruler: Any, levels: Levels) -> None:
    if levels.count <= MOST_LEVELS:
        ruler.set_ticks(levels.numbers, [literal(levels.text(number)) for number in levels.numbers])
        ruler.set_ticks([], minor=True)


def _position(name: str, names: tuple[str, ...], option: str) -> int:
    if name not in names:
        raise InputError(f"--{option} names {name!r}; choose from {', '.join(names)}")
    return names.index(name)


def _convergence(axes: Any, model: Model) -> None:
    """Draws the errors against the number of samples: in its units for one output, and relative for several."""
    counts = [level.nodes for level in model.levels]
    if len(model.outputs) == 1:
        relative = axes.twinx()
        axes.set(title="convergence", ylabel=f"error of {literal(model.outputs[0])}")
        _curve(axes, model, "max_error", "C0o-", "max error")
        _curve(axes, model, "rms_error", "C1o-", "RMS error")
        _curve(axes, model, "new_residual_rms", "C2o-", "RMS residual at new samples")
        _curve(relative, model, "error_estimate", "C3s--", "estimate (right axis)")
        relative.set_ylabel("error over standard deviation", color="C3")
        lines = [*axes.lines, *relative.lines]
    else:
        axes.set(title="convergence", ylabel="estimated error over standard deviation")
        _curve(axes, model, "error_estimate", "ks--", "worst output")
        for name, estimate in list(zip(model.outputs, model.error_estimates, strict=True))[:MOST_LINES]:
            if estimate > 0:
                axes.loglog(counts[-1], estimate, "o", label=literal(name))
        lines = list(axes.lines)
    axes.set_xlabel("samples")
    axes.xaxis.set_minor_formatter("")
    if counts[-1] < 30 * counts[0]:  # too few powers of ten to read
        ticks = counts[:: -(-len(counts) // 5)]
        axes.set_xticks(ticks, [f"{count:,}" for count in ticks])
    axes.grid(alpha=0.3)
    if lines:
        axes.legend(handles=lines, **BELOW)


def _curve(axes: Any, model: Model, name: str, style: str, label: str) -> None:
    if known := [(level.nodes, getattr(level, name)) for level in model.levels if getattr(level, name) > 0]:
        axes.loglog(*zip(*known, strict=True), style, markersize=4, label=label)


def _title(text: str, dimension: int, if_more_than_two: str) -> str:
    return f"{text}, {if_more_than_two}" if dimension > 2 else text


def _nodes(axes: Any, record: GridRecord, pair: list[int]) -> None:
    """Draws a grid's nodes, projected on two axes. The index set is projected, so each dot is drawn once."""
    box, base = record.box, record.nodes.base
    projected = {tuple(index[axis] for axis in pair) for index in record.nodes.indices}
    nodes = NodeSet(sorted(projected, key=sum), base)
    positions = np.arange(min(len(nodes), MOST_NODES))
    logarithmic = tuple(place for place, axis in enumerate(pair) if axis in box.logarithmic)
    plane = Box(tuple(box.names[axis] for axis in pair), tuple(box.bounds[axis] for axis in pair), logarithmic)
    points = nodes.points(plane, record.settings.spacing, positions)[::-1]  # the coarse nodes on top
    levels = np.repeat([level_of(index, base) for index in nodes.indices], np.diff(nodes.offsets))[positions][::-1]
    heights, label = (points[:, 1], literal(plane.names[1])) if len(pair) == 2 else (levels, "level")
    size = np.clip(8000 / len(points), 1, 25)
    dots = axes.scatter(points[:, 0], heights, s=size, c=levels, cmap="viridis_r", linewidths=0, rasterized=True)
    axes.figure.colorbar(dots, ax=axes, label="level").locator.set_params(integer=True)
    title = _title("nodes" if len(points) == len(nodes) else "coarsest nodes", box.dimension, "projected")
    axes.set(title=title, xlabel=literal(plane.names[0]), ylabel=label)


def _sites(axes: Any, record: LearnedRecord, pair: list[int], column: int) -> None:
    points, values = record.points[:MOST_NODES], record.samples[:MOST_NODES, column]
    heights, label = (
        (points[:, pair[1]], record.box.names[pair[1]]) if len(pair) == 2 else (values, record.output_names[column])
    )
    size = np.clip(8000 / len(points), 1, 25)
    dots = axes.scatter(points[:, pair[0]], heights, s=size, c=values, cmap="magma", linewidths=0, rasterized=True)
    axes.figure.colorbar(dots, ax=axes, label=literal(record.output_names[column]))
    title = _title("samples", record.box.dimension, "projected")
    axes.set(title=title, xlabel=literal(record.box.names[pair[0]]), ylabel=literal(label))


def _mark_crashes(axes: Any, record: Record, pair: list[int]) -> None:
    crashed = [record.crashed.reshape(-1, record.box.dimension)]
    if isinstance(record, GridRecord):
        crashed += [points[np.isnan(values[:, 0])] for points, values in (record.checks, record.probes)]
    for points, label, marker in (
        (np.concatenate(crashed), "crashed", "x"),
        (record.sampled().sites.points(record.filled), "filled", "+"),
    ):
        if len(points):
            heights = points[:, pair[1]] if len(pair) == 2 else np.full(len(points), axes.get_ylim()[0])
            axes.scatter(points[:, pair[0]], heights, s=40, marker=marker, c="red", label=f"{len(points):,} {label}")
            axes.legend(**BELOW)


def _predictions(axes: Any, record: LearnedRecord, column: int) -> None:
    errors = record.unseen_in_outputs()[:, column]
    true = record.samples[~np.isnan(errors), column]
    if not len(true):
        axes.set_axis_off()
        return
    axes.axline((true[0], true[0]), slope=1, color="grey", linewidth=1)
    axes.scatter(true, true - errors[~np.isnan(errors)], s=12, linewidths=0, rasterized=True)
    name = literal(record.output_names[column])
    axes.set(
        title=f"{len(true):,} samples that the fit had not seen", xlabel=f"true {name}", ylabel=f"predicted {name}"
    )
    axes.grid(alpha=0.3)


def _load(axes: Any, model: Model) -> None:
    loads = model.record.ranks
    ranks, sampling = [load.rank for load in loads], [load.sample_seconds for load in loads]
    axes.bar(ranks, sampling, label="sampling")
    axes.bar(ranks, [load.fit_seconds for load in loads], bottom=sampling, label="fitting and testing")
    axes.set(
        title="load per rank",
        xlabel="rank",
        ylabel="busy seconds",
        xlim=(-1, len(ranks)),
        xticks=ranks[:: -(-len(ranks) // 8)],
    )
    axes.set_ylim(top=1.25 * axes.get_ylim()[1])
    axes.legend(fontsize="small", ncols=2)
