import itertools

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.optimize
import ways
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import gallery, theory
from rpcfast.cholesky.lazy._plan import Plan

RULES = [
    *({"rule": rule} for rule in ("greedy", "uniform", "diagonal", "leverage", "exact_leverage")),
    {"rule": "dpp"},
    *({"rule": "gibbs", "beta": beta} for beta in (0, 0.5, 1, 3, 1e6, np.inf)),
]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: "-".join(map(str, rule.values())))
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_rule_gives_the_nystrom_formula(rule, dtype, generator, small_jobs):
    A = 1e200 * oracles.psd(generator, 120, dtype=dtype, decay=0.97)
    approx = rpcfast.pivoted_cholesky(A, 30, rng=0, **rule)
    assert approx.rank == len(set(approx.pivots)) == 30
    product = approx.factor @ approx.factor.conj().T
    assert_allclose(product / 1e200, oracles.nystrom(A / 1e200, approx.pivots), atol=1e-10)
    assert approx.trace_error == pytest.approx(1 - product.trace().real / A.trace().real)
    cut = rpcfast.pivoted_cholesky(A, 30, rtol=approx.trace_errors[9] * 1.0001, rng=0, **rule)
    assert (cut.rank, cut.stop_reason) == (10, "tolerance")


@pytest.mark.parametrize("size, rank", [(60, 60), (1500, 300)])
def test_greedy_matches_pstrf(size, rank, instruction_set, generator):
    scales = generator.uniform(1, 2, size)
    A = oracles.dense_kernel(generator.normal(size=(size, 6))) * np.outer(scales, scales)
    L, order, _, _ = scipy.linalg.lapack.dpstrf(A, lower=True)
    approx = rpcfast.pivoted_cholesky(A, rank, rule="greedy")
    assert_array_equal(approx.pivots, order[:rank] - 1)
    assert_allclose(approx.factor[order - 1], np.tril(L)[:, :rank], atol=1e-11)


@pytest.mark.parametrize("plan", [Plan("plain"), Plan("rounds", pool_size=2)])
def test_greedy_breaks_ties_at_random(plan):
    A = np.diag([2.0, 2, 1, 2, 2])
    draws = [ways.race(A, plan, 3, rule="greedy", rng=seed).pivots for seed in range(600)]
    law = dict.fromkeys(itertools.permutations([0, 1, 3, 4], 3), 1 / 24)
    assert oracles.chi_squared(draws, law) > 1e-3


@pytest.fixture
def small(generator):
    return oracles.psd(generator, 5) + 2 * np.eye(5)


def sets_drawn(A, **rule):
    return [sorted(rpcfast.pivoted_cholesky(A, 2, rng=seed, **rule).pivots) for seed in range(1500)]


@pytest.mark.parametrize("beta", [0, 0.4, 2])
def test_gibbs_follows_its_law(beta, small):
    law = oracles.as_sets(oracles.sequence_law(small, 2, beta))
    assert oracles.chi_squared(sets_drawn(small, rule="gibbs", beta=beta), law) > 1e-3


def test_diagonal_sampling_follows_its_law(small):
    law = oracles.as_sets(oracles.sequence_law(np.diag(small.diagonal()), 2))
    assert oracles.chi_squared(sets_drawn(small, rule="diagonal"), law) > 1e-3


def test_exact_leverage_follows_the_scores_that_sum_to_the_rank(small):
    def scores(shift):
        return np.linalg.solve(small + shift * np.eye(5), small).diagonal()

    shift = scipy.optimize.brentq(lambda shift: scores(shift).sum() - 2, 0, 100)
    assert_allclose(rpcfast.ridge_leverage_scores(small, shift), scores(shift))
    law = oracles.as_sets(oracles.sequence_law(np.diag(scores(shift)), 2))
    assert oracles.chi_squared(sets_drawn(small, rule="exact_leverage"), law) > 1e-3


def test_leverage_scores_of_a_nearly_singular_matrix():
    A = gallery.smile(2000)
    dense = oracles.dense_kernel(A.points, bandwidth=2.0)
    exact = np.linalg.solve(dense + 0.01 * np.eye(2000), dense).diagonal()
    assert_allclose(rpcfast.ridge_leverage_scores(A, 0.01), exact, atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_dpp_follows_the_determinants(dtype, generator):
    A = oracles.psd(generator, 5, dtype=dtype) + np.eye(5)
    law = {S: np.linalg.det(A[np.ix_(S, S)]).real for S in itertools.combinations(range(5), 3)}
    law = {S: value / sum(law.values()) for S, value in law.items()}
    draws = [tuple(sorted(rpcfast.sample_dpp(A, 3, rng=seed))) for seed in range(2000)]
    assert oracles.chi_squared(draws, law) > 1e-3

    errors = {S: 1 - oracles.nystrom(A, list(S)).trace().real / A.trace().real for S in law}
    predicted, seen = theory.dpp_error(np.linalg.eigvalsh(A), 3), [errors[S] for S in draws]
    assert predicted == pytest.approx(sum(law[S] * errors[S] for S in law))
    assert abs(np.mean(seen) - predicted) < 4 * np.std(seen) / len(seen) ** 0.5


@pytest.mark.parametrize("rule", ["dpp", "exact_leverage"])
@pytest.mark.parametrize("rank", [2, 4])
def test_a_draw_that_reaches_the_rank_is_still_random(rule, rank, generator):
    """A row is then in the DPP's set as often as its leverage score says."""
    B = generator.normal(size=(5, 2))
    law = {S: np.linalg.det(B[list(S)]) ** 2 for S in itertools.combinations(range(5), 2)}
    law = {S: value / sum(law.values()) for S, value in law.items()}
    found = [rpcfast.pivoted_cholesky(B @ B.T, rank, rule=rule, rng=seed) for seed in range(600)]
    assert oracles.chi_squared([tuple(sorted(approx.pivots)) for approx in found], law) > 1e-3
    assert max(approx.trace_error for approx in found) < 1e-10


def test_dpp_works_on_smile_at_rank_150():
    A = gallery.smile()
    assert len(set(rpcfast.sample_dpp(A, 150, rng=0))) == 150
    approx = rpcfast.pivoted_cholesky(A, 150, rule="dpp", rng=1)
    assert approx.rank == 150
    assert approx.trace_error < 1e-10


def test_recursive_leverage_reads_about_three_columns_a_pivot(generator):
    A = oracles.Counted(oracles.dense_kernel(generator.normal(size=(3000, 8)), bandwidth=2.0))
    approx = rpcfast.pivoted_cholesky(A, 60, rule="leverage", rng=0)
    assert approx.entries_evaluated == A.total
    assert 2 < A.total / (60 * 3000) < 3.6


def test_nystrom_eliminates_largest_first_and_drops_what_adds_nothing(generator):
    A = oracles.psd(generator, 50, 8)
    given = [3, 9, 3, 20, 41, 9]
    approx = rpcfast.nystrom(A, given)
    assert (sorted(approx.pivots), approx.stop_reason) == ([3, 9, 20, 41], "rank")
    assert (np.diff(approx.cholesky.diagonal()) <= 0).all()
    assert_allclose(approx @ np.eye(50), oracles.nystrom(A, [3, 9, 20, 41]), atol=1e-12)
    everything = rpcfast.nystrom(A, range(50))
    assert (everything.rank, everything.stop_reason) == (8, "exhausted")
    assert rpcfast.nystrom(A, []).trace_error == 1


@pytest.mark.parametrize(
    "name, published",
    [
        ("ijcnn1", {"uniform": 3.91e-5, "leverage": 3.09e-5, "greedy": 2.86e-5}),
        ("w8a", {"uniform": 0.142, "leverage": 0.117, "greedy": 0.191, "block": 0.114}),
        ("mnist", {"uniform": 0.121, "leverage": 0.110, "greedy": 0.167, "block": 0.107}),
    ],
)
def test_the_other_columns_of_table_1(name, published, data_file):
    X = data_file(name).table_points(name)
    A = rpcfast.KernelMatrix(X, bandwidth=X.shape[1] ** 0.5)
    for rule, expected in published.items():
        if rule == "block":
            approx = rpcfast.rpcholesky(A, 1000, method="block", rng=0)
        else:
            approx = rpcfast.pivoted_cholesky(A, 1000, rule=rule, rng=0)
        assert approx.trace_error == pytest.approx(expected, rel=0.15), rule


def test_block_on_ijcnn1_agrees_with_the_papers_pseudocode(data_file, generator):
    """The paper's figure is 2.62e-5, which its own pseudocode beats; see docs/reproduction.md."""
    X = data_file("ijcnn1").table_points("ijcnn1")
    F, d = np.zeros((len(X), 0)), np.ones(len(X))
    for _ in range(10):
        S = np.unique(generator.choice(len(X), 100, p=d / d.sum()))
        G = oracles.dense_kernel(X, X[S], bandwidth=22**0.5) - F @ F[S].T
        L = np.linalg.cholesky(G[S] + np.finfo(float).eps * G[S].trace() * np.eye(len(S)))
        F = np.hstack([F, np.linalg.solve(L, G.T).T])
        d = np.maximum(1 - (F**2).sum(axis=1), 0)
    ours = rpcfast.rpcholesky(
        rpcfast.KernelMatrix(X, bandwidth=22**0.5), 1000, method="block", rng=0
    )
    assert ours.trace_error == pytest.approx(d.mean(), rel=0.1)
