"""Tables for the learned method: rows with blanks, and columns that nobody has named."""

import numpy as np
import pytest

from mpimlski.errors import InputError
from mpimlski.options import Options
from mpimlski.report.report import Report
from mpimlski.run.tables import table_problem


def posed(path, text, **options):
    path.write_text(text)
    return table_problem(Options(data=path, **options), Report(is_root=False))


def test_a_row_keeps_the_outputs_that_it_has(tmp_path):
    text = "a,u,v\n0.1,1,2\n0.2,,3\n0.4,4,-999\n0.7,inf,5\n0.9,NaN,N/A\n"
    _, source = posed(tmp_path / "t.csv", text, inputs="a", method="learned", missing=-999)
    right = [[1, 2], [np.nan, 3], [4, np.nan], [np.nan, 5], [np.nan, np.nan]]
    np.testing.assert_array_equal(source.given.values, right)


def test_an_output_without_any_result_is_named(tmp_path):
    with pytest.raises(InputError, match="the output v has no result in any row"):
        posed(tmp_path / "t.csv", "a,u,v\n0.1,1,\n0.2,3,\n0.4,7,\n", inputs="a", outputs="u,v", method="learned")


def test_a_point_is_traced_to_its_lines(tmp_path):
    path = tmp_path / "t.csv"
    _, source = posed(path, "a,y\n290.1,1\n# a note\n300.7,2\n309.9,5\n290.1,1.1\n", inputs="a", method="learned")
    assert source.locate(np.nextafter([300.7], 0)) == f"{path}, line 4"
    assert source.locate(np.array([290.1])) == f"{path}, line 2 or {path}, line 6"
    assert source.locate(np.array([295.0])) == ""
