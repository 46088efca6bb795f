"""Dates, numbers and codes in text, or in another type than in the fit: read, or refused."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables._layout import laid_out

STEPS = np.random.default_rng(0).integers(0, 1200, 200)
Y = np.sin(STEPS / 150)
DAYS = pd.Series(np.datetime64("2020-01-01T00:00") + STEPS * 1441)
FORMATS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y", "%m/%d/%y"),
    *("%B %d, %Y", "%b %Y", "%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%I:%M %p"),
]
NOTATIONS = {form: DAYS.dt.strftime(form) for form in FORMATS} | {
    "thousands": [f"{step * 37.7:,.1f}" for step in STEPS],
    "a few thousands": [f"{min(step, 1000):,}" for step in STEPS],
    "decimal comma": [f"{step / 7:.2f}".replace(".", ",") for step in STEPS],
    "percent": [f"{step / 12:.2f}%" for step in STEPS],
    "money": [f"${step}" for step in STEPS],
    "unit": [f"{step} kg" for step in STEPS],
    "clock": [f"{step // 60}:{step % 60:02}" for step in STEPS],
    "dates and day numbers": np.where(STEPS < 900, DAYS.astype(str), STEPS.astype(str)),
}


def layout_of(cells):
    return laid_out(np.array(cells, object)[:, None], Y, np.ones(len(Y)))[0]


@pytest.mark.parametrize("cells", NOTATIONS.values(), ids=NOTATIONS)
def test_a_local_notation_is_refused_with_a_cell_and_the_remedy(cells):
    with pytest.raises(ValueError, match=r"column 'when' .* as text, .* Convert it") as caught:
        RPCRegressor().fit(pd.DataFrame({"when": cells}), Y)
    assert any(
        f"{str(cell)!r} at row {row}." in str(caught.value) for row, cell in enumerate(cells)
    )


@pytest.mark.parametrize(
    "form",
    [
        *("{a}.{b}.1{b}", "10.0.{a}.{b}", "192.168.10{a}.10{b}", "555-01{a}-00{b}0", "{a}0-{a}{b}"),
        *("{a}{b}A", "{a},{b},9", "{a}:{b}", "{a}{b} May Street", "E1{a}.{b}", "{a}/{b}"),
    ],
)
def test_labels_with_digits_stay_levels(form):
    cells = [form.format(a=step % 5 + 1, b=step // 5 % 6) for step in STEPS]
    assert layout_of(cells).kinds == ["levels"]


def test_a_few_dates_or_a_category_of_them_are_levels():
    assert layout_of([f"{step % 9 + 1}/3/2020" for step in STEPS]).kinds == ["levels"]
    X = pd.DataFrame({"month": pd.Categorical(DAYS.dt.strftime("%b %Y"))})
    assert RPCRegressor(random_state=0).fit(X, Y).column_kinds_.tolist() == ["levels"]


@pytest.mark.parametrize(
    "cells, later", [(STEPS.astype(str), "1,100"), (DAYS.astype(str), "15/03/2020")], ids=["n", "t"]
)
def test_a_new_notation_is_no_gap(cells, later):
    with pytest.raises(ValueError, match=f"in the fit, but has '{later}' at row 0"):
        layout_of(cells).read(np.array([[later]], object))


@pytest.mark.parametrize("holder", [lambda days: days, lambda days: days.astype(str)])
@pytest.mark.parametrize("later", [int, float, str, object])
def test_dates_that_come_back_as_numbers_are_refused(holder, later):
    model = RPCRegressor(random_state=0).fit(holder(DAYS[:40]).to_frame("day"), Y[:40])
    stamps = DAYS.dt.as_unit("ms").astype("int64").to_frame("day")
    with pytest.raises(ValueError, match=r"'day' held times in the fit, but has '1.*' at row 0"):
        model.predict(pd.read_json(io.StringIO(stamps.to_json())).astype(later))
    assert np.isfinite(model.predict(pd.DataFrame({"day": [np.nan]})))


def test_numbers_that_come_back_as_dates_are_refused():
    model = RPCRegressor(random_state=0).fit(pd.DataFrame({"day": STEPS[:40]}), Y[:40])
    with pytest.raises(ValueError, match="'day' held numbers in the fit"):
        model.predict(DAYS.to_frame("day"))


CODES = STEPS % 20
EFFECTS = np.random.default_rng(1).normal(size=20)
HOLDERS = {
    "array": lambda codes: codes[:, None],
    "pandas": lambda codes: pd.DataFrame({"code": codes}),
    "beside floats": lambda codes: pd.DataFrame({"code": codes, "x": 0.5}),
    "nullable": lambda codes: pd.Series(codes, dtype="Int64").mask(STEPS < 30).to_frame("code"),
    "nulls": lambda codes: pl.Series("code", codes).scatter([3], None).to_frame(),
    "polars": lambda codes: pl.DataFrame({"code": codes, "x": 0.5}),
    "list": lambda codes: [[code, 0.5] for code in codes.tolist()],
    "masked": lambda codes: np.ma.masked_array(codes, STEPS < 30)[:, None],
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_long_codes_are_as_good_as_short_ones(holder):
    short, long = (
        RPCRegressor(random_state=0).fit(X, EFFECTS[CODES]).predict(X)
        for X in (holder(CODES), holder(CODES + 10**17))
    )
    assert_array_equal(long, short)


def test_long_codes_beside_a_short_one_are_told_apart():
    X = np.where(CODES, CODES + 10**17, -1)[:, None]
    found = RPCRegressor(random_state=0).fit(X, EFFECTS[CODES]).predict(X)
    assert_allclose(found, EFFECTS[CODES], atol=0.05)


def test_long_codes_that_come_back_as_floats_are_refused():
    layout = layout_of((CODES + 10**17).tolist())
    assert layout.read(np.array([[str(10**17 + 3)]], object)).table.numbers == 3
    with pytest.raises(ValueError, match="too coarse"):
        layout.read(np.array([[1e17]]))


@pytest.mark.parametrize("count, step", [(5, 2), (20, 2), (20, 10**15)])
def test_a_new_long_code_is_not_taken_for_its_neighbour(count, step):
    layout = layout_of([str(10**18 + step * code) for code in (CODES % count).tolist()])
    unknown = layout.read(np.array([[10**18], [str(10**18 + 1)]], object)).unknown
    assert unknown.tolist() == [[False], [True]]


@pytest.mark.parametrize("kind", [RPCRegressor, RPCClassifier])
@pytest.mark.parametrize("dtype", [str, object, float, int, "M8[D]"])
def test_a_masked_cell_is_a_gap(kind, dtype):
    cells = (CODES[:40, None] % 3).astype(dtype)
    is_masked = STEPS[:40, None] < 300
    X = np.ma.masked_array(cells, is_masked)
    model = kind(random_state=0).fit(X, 1 * is_masked[:, 0])
    assert_allclose(model.predict(X), is_masked[:, 0], atol=0.05)
    assert_allclose(model.predict(list(X)), is_masked[:, 0], atol=0.05)
