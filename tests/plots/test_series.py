import numpy as np

import koopcore as kc
from koopcore import plots


def test_a_long_path_is_thousands_of_points_and_keeps_its_spikes():
    values = np.random.default_rng(0).standard_normal(2_000_003)
    values[[5, 1_234_567, 2_000_001]] = 40, -30, 20
    drawn = plots.path(kc.Dataset(values, 1)).data[0]
    assert len(drawn.y) < 5000
    assert {(5, 40), (1_234_567, -30), (2_000_001, 20)} <= set(zip(drawn.x, drawn.y, strict=True))


def test_no_line_crosses_a_break():
    drawn = plots.path(kc.Dataset([[1, 2, 3], [7, 8]], 1)).data[0]
    np.testing.assert_array_equal(drawn.y, [1, 2, 3, np.nan, 7, 8])


def test_names_are_not_read_as_markup():
    figure = plots.path(kc.Dataset([1, 2, 3], 1, name="<b>$a$</b>"))
    assert figure.layout.yaxis.title.text == "&lt;b&gt;&#36;a&#36;&lt;/b&gt;"
