"""Matrices with rows that are zero up to noise on the scale of the whole, as integrals have."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg.lapack import dpstrf

import rpcfast
from rpcfast.matrices import _kernel_matrix


def by_columns(A):
    return rpcfast.ColumnMatrix(A.diagonal(), lambda J: A[:, J])


def largest_error(A, approx):
    return np.abs(A - approx.factor @ approx.factor.T).max()


def screened(A, threshold):
    return np.where(np.abs(A) < threshold, 0, A)


def chain(atoms, spacing, basis):
    gto = pytest.importorskip("pyscf.gto")
    places = [(atom, (0, 0, spacing * at)) for at, atom in enumerate(atoms)]
    return gto.M(atom=places, basis=basis).intor("int2e", aosym="s4")


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, by_columns])
@pytest.mark.parametrize("corner", [0, -1e-17])
def test_noise_beside_a_zero_diagonal(form, corner):
    A = np.array([[1, 1e-17], [1e-17, corner]])
    assert rpcfast.rpcholesky(form(A), 2, rng=0).pivots.tolist() == [0]
    assert rpcfast.nystrom(form(A), [1]).rank == 0


@pytest.mark.parametrize("form", [np.array, by_columns])
@pytest.mark.parametrize("zeros", [0, 30, 500])
def test_rows_of_zeros_do_not_make_noise_look_larger(form, zeros):
    A = np.pad([[1, 0.5, 1e-6], [0.5, 1, 0], [1e-6, 0, 0]], (0, zeros))
    assert largest_error(A, rpcfast.rpcholesky(form(A), 3, rng=0)) < 1e-11


@given(
    threshold=st.sampled_from([1e-15, 1e-12, 1e-9]),
    scale=st.sampled_from([1e-20, 1.0, 1e20]),
    form=st.sampled_from([np.array, by_columns]),
    rule=st.sampled_from(["greedy", "rpcholesky"]),
    seed=st.integers(0, 999),
)
def test_a_screened_gram_matrix_meets_its_tolerance(threshold, scale, form, rule, seed):
    generator = np.random.default_rng(seed)
    B = generator.normal(size=(120, 30)) * 10 ** generator.uniform(-15, 0, (120, 1)) / 6
    A = scale * screened(B @ B.T, threshold)
    approx = rpcfast.pivoted_cholesky(form(A), rule=rule, diag_tol=1e-6 * scale, rng=seed)
    assert approx.stop_reason == "tolerance"
    assert largest_error(A, approx) <= 1.01e-6 * scale


@pytest.mark.parametrize(
    "atoms, spacing, basis, threshold, tolerance, rank",
    [
        ("OCO", 1.16, "6-31g", 0, 1e-8, 224),
        ("H" * 40, 1.5, "sto-3g", 0, 1e-8, 117),
        (["He"] * 3 + ["Ne"] * 2, 4.0, "cc-pvdz", 0, 1e-8, 231),
        ("C" * 6, 1.3, "3-21g", 1e-8, 1e-6, 341),
    ],
)
def test_integrals(atoms, spacing, basis, threshold, tolerance, rank):
    A = screened(chain(atoms, spacing, basis), threshold)
    assert abs(dpstrf(A, tolerance)[2] - rank) <= 3
    for form in (np.array, by_columns):
        for rule in ("rpcholesky", "greedy"):
            approx = rpcfast.pivoted_cholesky(form(A), rule=rule, diag_tol=tolerance, rng=0)
            assert largest_error(A, approx) <= tolerance
        assert abs(approx.rank - rank) <= 3


def test_rows_of_noise_are_not_pivots():
    A = chain("C" * 6, 1.3, "3-21g")
    assert largest_error(A, rpcfast.pivoted_cholesky(A, len(A), rule="greedy", rng=0)) < 1e-12


@pytest.mark.parametrize("tolerance", [{"diag_tol": 1e-10}, {"rtol": 1e-10}])
@pytest.mark.parametrize("cause", ["noise", "rounding in float32"])
def test_a_tolerance_out_of_reach_is_reported(cause, tolerance):
    x = np.linspace(0, 1, 200)[:, None]
    A = np.exp(-12 * (x - x.T) ** 2)
    A = A.round(6) if cause == "noise" else A.astype(np.float32)
    with pytest.warns(rpcfast.ConvergenceWarning, match=f"out of reach.*{cause}"):
        assert rpcfast.rpcholesky(A, rng=0, **tolerance).stop_reason == "exhausted"


def centred_gram():
    """Its noise shows only by degrees, over several starts."""
    B = np.random.default_rng(0).integers(-1, 2, (541, 3)) * 0.1
    B = np.vstack([B, -B]) + 3
    gram = B @ B.T
    return gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()


def test_starting_again_does_not_convert_the_input_each_time():
    A = centred_gram()
    conversions = []

    class Counted:
        def __array__(self, dtype=None, copy=None):
            conversions.append(dtype)
            return A

    approx = rpcfast.rpcholesky(Counted(), 800, method="simple", rng=0)
    assert np.abs(A - approx.factor @ approx.factor.T).max() < 1e-11
    assert len(conversions) <= 2


def test_starting_again_reads_a_frame_once_more_and_keeps_its_names(monkeypatch):
    A = centred_gram()
    frame = pd.DataFrame(A).add_prefix("item ")
    reads = []
    read = _kernel_matrix.explicit_kernel
    monkeypatch.setattr(_kernel_matrix, "explicit_kernel", lambda A: reads.append(A) or read(A))
    approx = rpcfast.rpcholesky(frame, 800, method="simple", rng=0)
    assert np.abs(A - approx.factor @ approx.factor.T).max() < 1e-11
    assert len(reads) == 2
    with pytest.warns(rpcfast.InputWarning, match="item 0"):
        approx.transform(frame.rename(columns={"item 0": "other"}))
