import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rpcfast


@pytest.fixture
def ax():
    return Figure().subplots()


def test_error_curves_draw_the_median(ax):
    single = rpcfast.rpcholesky(np.eye(4), 3, rng=0)
    curves = {"trials": [[0.9, 0.5, 0.1], [0.8, 0.4], [0.1, 0.05, 0.01]], "one": single}
    assert rpcfast.plot.error_curves(curves, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0.8], [2, 0.4], [3, 0.1]])
    assert_allclose(ax.lines[1].get_ydata(), [0.75, 0.5, 0.25])
    assert [text.get_text() for text in ax.get_legend().texts] == ["trials", "one"]
    with pytest.raises(ValueError, match="ranks has 2"):
        rpcfast.plot.error_curves(single, ranks=[1, 2], ax=ax)


def test_pivots_and_clusters_are_drawn_where_they_lie(ax):
    A = rpcfast.gallery.smile(500)
    found = rpcfast.spectral_clustering(A, 3, 80, rng=0)
    assert rpcfast.plot.pivots(A, found, ax=ax) is ax
    assert_allclose(ax.collections[1].get_offsets(), found.landmarks)
    assert rpcfast.plot.clusters(A.points, found, ax=ax) is ax
    assert_allclose(ax.collections[3].get_offsets(), A.points[found.labels == 1])


@pytest.mark.parametrize("text", ["cost_$_per_$", "$x$", "_hidden"])
def test_a_users_text_is_shown_as_written(text, generator):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    table = pd.DataFrame({text: generator.random(30)})
    rpcfast.plot.relevance(rpcfast.sklearn.RPCRegressor().fit(table, table[text]), ax=left)
    rpcfast.plot.error_curves({text: [0.5, 0.1]}, ax=right)
    figure.draw_without_rendering()
    for shown in (left.get_yticklabels()[0], right.get_legend().texts[0]):
        assert (shown.get_text(), shown.get_parse_math()) == (text, False)
