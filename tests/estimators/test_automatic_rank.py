"""`rank="auto"` gives scikit-learn's answer, on a low rank where that is enough."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import cluster, datasets, decomposition, kernel_ridge, linear_model
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.model_selection import GroupKFold

import rpcfast
from rpcfast import sklearn as ours
from rpcfast.learning import _enough
from rpcfast.learning.ridge import _automatic as ridge
from rpcfast.learning.spectral import _automatic as graph
from rpcfast.learning.spectral import _pca


def assert_within_one_percent(model, judge, X, y, new, weights=None):
    found, wanted = (one.fit(X, y, weights).predict(new) for one in (model, judge))
    assert np.abs(found - wanted).max() < 0.01 * y.std()


@pytest.mark.parametrize(
    "shape, density", [((2000, 2500), 0.008), ((1600, 800), 1), ((1600, 500), 1)]
)
def test_wide_data(shape, density, generator):
    X = generator.normal(size=shape) * (generator.random(shape) < density)
    X = scipy.sparse.csr_matrix(X) if density < 1 else X
    y = X @ generator.normal(size=shape[1])
    models = ours.KernelRidge(random_state=0), kernel_ridge.KernelRidge()
    assert_within_one_percent(*models, X[:-100], y[:-100], X[-100:])


def test_kin40k(data_file):
    X, y, new, _ = data_file("kin40k").split("kin40k")
    models = (one.KernelRidge(0.01, kernel="rbf", gamma=0.25) for one in (ours, kernel_ridge))
    assert_within_one_percent(*models, X[:4000], y[:4000], new[:1000])


@settings(max_examples=30)
@given(
    width=st.sampled_from([1, 2, 3, 12]),
    kernel=st.sampled_from(["rbf", "laplacian", "poly", "precomputed"]),
    alpha=st.sampled_from([100, 1, 1e-2, 1e-5]),
    offset=st.sampled_from([0, 300]),
    weighted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_ridge_fit(width, kernel, alpha, offset, weighted, seed):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(1400, width))
    y = offset + np.sin(2 * X[:1200, 0]) + 0.1 * generator.normal(size=1200)
    weights = generator.exponential(size=1200) * (np.arange(1200) % 11 > 0) if weighted else None
    if kernel == "precomputed":
        X = pairwise_kernels(X, X[:1200], "rbf")
    model = ours.KernelRidge(alpha, kernel=kernel, random_state=seed)
    judge = kernel_ridge.KernelRidge(alpha, kernel=kernel)
    assert_within_one_percent(model, judge, X[:1200], y, X[1200:], weights)


@pytest.mark.parametrize("intercept", [False, True])
def test_iterations_on_the_whole_matrix(intercept, generator, monkeypatch):
    monkeypatch.setattr("rpcfast.learning._system.ShiftedSystem.solve_directly", None)
    X = generator.normal(size=(2500, 3))
    y = np.column_stack([np.sin(X[:, 0]) + 5, X[:, 1]])
    weights = generator.uniform(0.5, 1.5, 2500)
    model = ours.KernelRidge([2, 3], kernel="rbf", fit_intercept=intercept, random_state=0)
    assert len(model.fit(X, y, weights).X_fit_) == 2500
    residuals = (y - model.predict(X)) * weights[:, None]
    assert_allclose(residuals, model.dual_coef_ * [2, 3], atol=1e-5)
    assert not intercept or np.abs(model.dual_coef_.sum(axis=0)).max() < 1e-9


@pytest.mark.parametrize("intercept", [False, True])
def test_leave_one_out_on_the_whole_matrix(intercept, generator):
    X = generator.normal(size=(300, 6))
    y = np.sin(X[:, 0]) + 3 + 0.3 * generator.normal(size=300)
    weights = generator.exponential(size=300)
    alphas = [1e-3, 0.3, 30]
    model = ours.KernelRidgeCV(alphas, kernel="rbf", fit_intercept=intercept).fit(X, y, weights)
    features = np.linalg.cholesky(pairwise_kernels(X, metric="rbf"))
    errors = []
    for alpha in alphas:
        design = np.column_stack([features, np.full(300, 1e5 * intercept)])
        inverse = np.linalg.inv(design.T * weights @ design + alpha * np.eye(301))
        hat = design @ inverse @ design.T * weights
        errors.append(np.average(((y - hat @ y) / (1 - hat.diagonal())) ** 2, weights=weights))
    assert model.alpha_ == alphas[np.argmin(errors)]
    assert -model.best_score_ == pytest.approx(min(errors), rel=1e-6)


def test_a_low_rank_is_kept_where_it_is_enough(generator, monkeypatch):
    monkeypatch.setattr(_enough, "fill_lower", None)
    monkeypatch.setattr("rpcfast.learning._system.fill_lower", None)
    X, truth = datasets.make_blobs(6000, centers=[[0, 0], [6, 0], [12, 0]], random_state=0)
    y = np.sin(X[:, 0]) + 0.1 * generator.normal(size=6000)
    options = {"kernel": "rbf", "gamma": 0.3, "random_state": 0}
    for model in (
        ours.KernelRidge(**options),
        ours.KernelRidgeCV(**options),
        ours.KernelPCA(3, **options),
    ):
        assert len(model.fit(X, y).X_fit_) < 1000
    labels = ours.SpectralClustering(3, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, truth) > 0.98


def test_a_number_is_a_cap(generator):
    X = generator.normal(size=(1200, 10))
    for kind in (ours.KernelRidge, ours.KernelRidgeCV, ours.KernelPCA):
        assert len(kind(kernel="rbf", rank=50).fit(X, X[:, 0]).X_fit_) == 50
        with pytest.raises(ValueError, match="rank must be 'auto' or an integer"):
            kind(rank="all").fit(X, X[:, 0])


def test_components_of_letter(data_file):
    X = data_file("letter").split("letter")[0][:3000]
    found, wanted = (
        one.KernelPCA(3, kernel="rbf", gamma=1).fit(X) for one in (ours, decomposition)
    )
    assert_allclose(found.eigenvalues_, wanted.eigenvalues_, rtol=0.01)


@pytest.mark.parametrize("count", [1, 3, 30, None])
@pytest.mark.parametrize("width, gamma", [(2, 0.1), (3, 0.3), (8, 1)])
def test_any_components(count, width, gamma, generator):
    X = generator.normal(size=(1100, width))
    found = ours.KernelPCA(count, kernel="rbf", gamma=gamma, random_state=0).fit(X).eigenvalues_
    K = pairwise_kernels(X, metric="rbf", gamma=gamma)
    wanted = np.linalg.eigvalsh(K - K.mean(0) - K.mean(1)[:, None] + K.mean())[::-1][:count]
    found = np.pad(found, (0, len(wanted) - len(found)))
    assert_allclose(found, wanted, rtol=0.01, atol=1e-11 * wanted[0])


def test_a_component_on_three_rows():
    """The rows stand in pairs that are far apart, but for one triple."""
    x = np.append(np.repeat(10.0 * np.arange(900), 2), 0)[:, None]
    x[1::2] += 0.1
    found = ours.KernelPCA(1, kernel="rbf", random_state=0).fit(x).eigenvalues_
    assert_allclose(found, decomposition.KernelPCA(1, kernel="rbf").fit(x).eigenvalues_, 1e-6)


def test_the_inverse_map_is_as_good_as_scikit_learns(generator):
    X = generator.normal(size=(1200, 12))
    options = {"kernel": "rbf", "gamma": 0.3, "alpha": 1e-3, "fit_inverse_transform": True}
    models = [one.KernelPCA(8, **options) for one in (ours, decomposition)]
    found, wanted = (one.inverse_transform(one.fit_transform(X)) for one in models)
    assert_allclose(found, wanted, atol=0.01)


def test_a_row_with_no_affinity_joins_its_nearest_cluster():
    X, truth = datasets.make_blobs(1200, 10, centers=3, random_state=0)
    far = X[truth == 1].mean(axis=0) * 8
    labels = ours.SpectralClustering(3, random_state=0).fit_predict(np.vstack([far, X]))
    assert adjusted_rand_score(labels, np.append(1, truth)) == 1


@pytest.mark.parametrize("size", [200, 1200])
def test_clustering_with_a_kernel_object(size):
    X, truth = datasets.make_moons(size, noise=0.04, random_state=0)
    model = ours.SpectralClustering(2, affinity=rpcfast.kernels.Gaussian(0.1), random_state=0)
    assert adjusted_rand_score(model.fit_predict(X), truth) == 1


def test_an_affinity_that_may_be_negative_goes_to_scikit_learn(generator):
    X = generator.random((1100, 400)) + (np.arange(1100) % 2)[:, None] * (np.arange(400) < 50)
    models = (
        one.SpectralClustering(2, affinity="cosine", random_state=0) for one in (ours, cluster)
    )
    assert adjusted_rand_score(*(one.fit_predict(X) for one in models)) == 1


@pytest.fixture
def many_rows(monkeypatch):
    for module in (_enough, ridge, graph, _pca):
        monkeypatch.setattr(module, "WHOLE_ROWS", 100)
    monkeypatch.setattr(_enough, "FIRST_RANK", 25)
    monkeypatch.setattr(_enough, "MOST_RANK", 400)
    monkeypatch.setattr(ridge, "MOST_RANK", 400)


def test_on_many_rows_the_rank_doubles_until_the_answer_settles(many_rows):
    X, truth = datasets.make_moons(1500, noise=0.06, random_state=0)
    options = {"kernel": "rbf", "gamma": 10}
    model = ours.KernelRidge(0.1, random_state=0, **options)
    assert_within_one_percent(model, kernel_ridge.KernelRidge(0.1, **options), X, X[:, 0], X)
    assert 50 < len(model.X_fit_) <= 400
    found, wanted = (
        one.KernelPCA(5, random_state=0, **options).fit(X) for one in (ours, decomposition)
    )
    assert_allclose(found.eigenvalues_, wanted.eigenvalues_, rtol=0.01)
    labels = ours.SpectralClustering(2, gamma=30, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, truth) == 1


@pytest.mark.parametrize("cause", ["takes no more", "memory allows no more"])
def test_an_answer_that_does_not_settle_is_reported(cause, many_rows, generator, monkeypatch):
    if "memory" in cause:
        monkeypatch.setattr(_enough, "available_memory", lambda **_: 2e6)
    X = generator.normal(size=(1500, 10))
    for kind in (ours.KernelRidge, ours.KernelRidgeCV, ours.KernelPCA):
        with pytest.warns(rpcfast.RankWarning, match=cause):
            kind(kernel="rbf", gamma=0.5, random_state=0).fit(X, X[:, 0])


def test_a_refit_forgets_what_scikit_learn_fitted(generator):
    X = generator.normal(size=(60, 3))
    model = ours.KernelPCA(2, kernel="sigmoid", fit_inverse_transform=True)
    with pytest.warns(rpcfast.RankWarning, match="dense"):
        model.fit(X)
    fresh = ours.KernelPCA(2, kernel="rbf", fit_inverse_transform=True).fit(X)
    model.set_params(kernel="rbf").fit(X)
    assert model.gamma_ == fresh.gamma_
    assert_allclose(model.inverse_transform(X[:, :2]), fresh.inverse_transform(X[:, :2]))
    assert not hasattr(model.set_params(fit_inverse_transform=False).fit(X), "dual_coef_")


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_metadata_are_routed_as_by_ridge_cv(cv, generator):
    X = generator.normal(size=(60, 3))
    y = X[:, 0] + generator.normal(size=60)
    given = {"sample_weight": generator.exponential(size=60)}
    if cv != 3:
        given["groups"] = np.arange(60) % 6
    with sklearn.config_context(enable_metadata_routing=True):
        model = ours.KernelRidgeCV(cv=cv).fit(X, y, **given)
        judge = linear_model.RidgeCV(cv=cv, fit_intercept=False).fit(X, y, **given)
        with pytest.raises(TypeError, match="colour"):
            model.fit(X, y, colour=y)
    assert model.alpha_ == judge.alpha_
    assert model.best_score_ == pytest.approx(judge.best_score_)


@pytest.mark.parametrize("pivots", ["uniform", "diagonal", "leverage"])
def test_a_rule_that_draws_all_at_once_may_not_span_the_points(pivots, generator):
    X = np.eye(20)[generator.integers(20, size=600)]
    y = X @ generator.normal(size=20)
    models = ours.KernelRidge(pivots=pivots, random_state=0), kernel_ridge.KernelRidge()
    assert_within_one_percent(*models, X, y, X)


@pytest.mark.parametrize("size, alpha", [(800, 1e-9), (3000, 1e-8), (3000, 1e-6)])
def test_points_beyond_the_training_rows_at_a_tiny_penalty(size, alpha, generator):
    X = generator.normal(size=(size, 2))
    y = np.sin(X[:, 0]) + 0.1 * generator.normal(size=size)
    models = (one.KernelRidge(alpha, kernel="rbf") for one in (ours, kernel_ridge))
    found, wanted = (one.fit(X, y).predict(1.3 * X) for one in models)
    assert_allclose(found, wanted, rtol=0.01, atol=0.01 * y.std())


@pytest.mark.parametrize("kernel", ["linear", "cosine"])
def test_points_that_are_all_zero(kernel):
    X, y = np.zeros((20, 10)), np.arange(20.0)
    assert_allclose(ours.KernelRidge(kernel=kernel, fit_intercept=True).fit(X, y).predict(X), 9.5)
    assert ours.KernelRidgeCV(kernel=kernel).fit(X, y).best_score_ == pytest.approx(-123.5)
    assert not ours.KernelPCA(2, kernel=kernel).fit_transform(X).any()
    assert_allclose(rpcfast.kernel_solve(rpcfast.KernelMatrix(X, kernel), y, 2.0).x, y / 2)


@pytest.mark.parametrize("size", [200, 600])
def test_huge_targets_of_next_to_no_weight(size, generator):
    X = generator.normal(size=(size, 4))
    y = np.append([1e37] * 3, np.sin(X[3:, 0]))
    weights = np.append([1e-74] * 3, np.ones(size - 3))
    model = ours.KernelRidge(kernel="rbf", fit_intercept=True)
    found = model.fit(X, y, weights).predict(X)
    assert_allclose(found, model.fit(X[3:], y[3:]).predict(X), atol=1e-6)


def test_a_refit_keeps_no_earlier_rows_and_no_view_of_the_matrix(generator):
    X = generator.normal(size=(1100, 12))
    K = pairwise_kernels(X, metric="rbf")
    assert not np.shares_memory(ours.KernelPCA(2, kernel="precomputed").fit(K).X_fit_, K)
    for model in (ours.KernelRidge(kernel="rbf"), ours.KernelPCA(2, kernel="rbf")):
        assert X[7].tobytes() in pickle.dumps(model.fit(X[:50], X[:50, 0]))
        with pytest.warns(rpcfast.RankWarning, match="dense"):
            model.set_params(kernel="sigmoid").fit(X[50:99], X[50:99, 0])
        assert X[7].tobytes() not in pickle.dumps(model)


def test_more_clusters_than_positive_eigenvalues(generator):
    X = generator.normal(size=(1100, 2))
    options = {"gamma": 0.01, "assign_labels": "cluster_qr", "random_state": 0}
    found, wanted = (
        one.SpectralClustering(20, **options).fit_predict(X) for one in (ours, cluster)
    )
    assert adjusted_rand_score(found, wanted) > 0.99
