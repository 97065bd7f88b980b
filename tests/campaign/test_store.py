import numpy as np
from support import cube, scatter

from mpimlski.campaign.store import SampleStore
from mpimlski.inputs.bounds import make_box
from mpimlski.samples import Samples, Sites


def test_points_are_found_in_any_order_and_despite_rounding():
    store, points = SampleStore(make_box(cube(3), 0)), scatter(500, cube(3)).round(3)
    store.add(Samples(Sites.at(points[:300]), points[:300, :1]), "")
    store.add(Samples(Sites.at(points[200:400]), points[200:400, :1]), "")
    found = store.find(Sites.at(np.nextafter(points, 2)[::-1]))[::-1]
    assert np.array_equal(found[:400], points[:400, :1])
    assert np.isnan(found[400:]).all()
    assert store.count() == 400


def test_members_of_a_design_are_found_without_their_coordinates():
    store, values = SampleStore(make_box(cube(1), 0)), np.arange(10.0)[:, None]
    store.add(Samples(Sites(10, None, "design"), values), "")
    assert np.array_equal(store.find(Sites(4, None, "design", 8))[:, 0], [8, 9, np.nan, np.nan], equal_nan=True)
