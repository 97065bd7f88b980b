"""The pictures of `optimize` and `risk` show the answer and the runs where they belong."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import write

import mpimlski
from mpimlski.cli.main import app

pytestmark = pytest.mark.long


@pytest.fixture
def draw(monkeypatch):
    """Runs a question in this process, and returns the figure that it saved and the model."""
    figures, save = [], Figure.savefig

    def keep_and_save(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    def draw(command):
        write("sim.py", "def f(a, b): return {'drag': (a - 0.3) ** 2 + b * b, 'lift': 3 * a + 4 * b}")
        app([*command.split(), "--function=sim.py:f", "--budget=20", "--plot=picture.png"], standalone_mode=False)
        assert Path("picture.png").read_bytes().startswith(b"\x89PNG")
        (figure,) = figures
        return figure, mpimlski.load("model.h5")

    monkeypatch.setattr(Figure, "savefig", keep_and_save)
    return draw


def test_the_optimum_is_marked_among_the_feasible_and_the_other_runs(draw):
    figure, model = draw("optimize --bounds a=0:1,b=0:1 --minimize drag --subject-to lift>=3.4")
    drag, lift = model.samples.T
    assert [axes.get_xlabel() for axes in figure.axes] == ["a", "b"]
    assert figure.axes[0].get_ylabel() == "drag"
    # The nearest point of the line 3a + 4b = 3.4 to (0.3, 0) is (0.6, 0.4), at a squared distance of 0.25.
    for axes, inputs, best in zip(figure.axes, model.nodes.T, (0.6, 0.4), strict=True):
        shown = {line.get_label(): line.get_xydata() for line in axes.lines}
        runs = np.column_stack([inputs, drag])
        np.testing.assert_allclose(shown["feasible"], runs[lift >= 3.4])
        np.testing.assert_allclose(shown["not feasible"], runs[lift < 3.4])
        np.testing.assert_allclose(shown["the answer"], [[best, 0.25]], atol=0.03)


def test_failures_lie_beyond_the_limit_state_and_the_bars_are_the_inputs_shares(draw):
    figure, model = draw("risk --bounds a=normal(0,1),b=normal(0,1) --fails-if lift>10")
    plane, bars = figure.axes
    shown = {layer.get_label(): np.asarray(layer.get_offsets()) for layer in plane.collections}
    fails = model.samples[:, 1] > 10
    np.testing.assert_allclose(shown["failing runs"], model.nodes[fails], atol=1e-3)
    np.testing.assert_allclose(shown["safe runs"], model.nodes[~fails], atol=1e-3)
    assert (shown["the model's likely failures"] @ [3, 4]).min() > 9.9
    # The plane 3a + 4b = 10 is two deviations from the origin, along (0.6, 0.8).
    np.testing.assert_allclose(shown["most likely failing points"], [[1.2, 1.6]], atol=0.1)
    assert [label.get_text() for label in bars.get_yticklabels()] == ["b", "a"]
    assert [bar.get_width() for bar in bars.patches] == pytest.approx([0.64, 0.36], abs=0.05)
    assert figure.get_suptitle().startswith("probability of lift>10: 2.")
