import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import cluster, datasets, decomposition, kernel_approximation, kernel_ridge
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import PAIRWISE_KERNEL_FUNCTIONS, pairwise_kernels
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpcfast.sklearn import (
    GaussianProcessRegressor,
    KernelPCA,
    KernelRidge,
    KernelRidgeCV,
    Nystroem,
    SpectralClustering,
)


@parametrize_with_checks(
    [
        GaussianProcessRegressor(),
        GaussianProcessRegressor(1.0 * RBF(3.0) + WhiteKernel(), rank=18),
        Nystroem(),
        KernelRidge(),
        KernelRidge(kernel="rbf", gamma=0.1),
        KernelRidgeCV(),
        SpectralClustering(),
        KernelPCA(),
        KernelPCA(2, kernel="rbf"),
    ]
)
@pytest.mark.filterwarnings("ignore")
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture
def problem(generator):
    X = generator.random((90, 5))
    return X[:70], np.column_stack([np.sin(3 * X[:70, 0]), X[:70, 1]]), X[70:]


def two_rows(x, y, scale):
    return np.exp(-scale * np.abs(x - y).sum())


KERNELS = [
    *(
        {"kernel": name}
        for name in PAIRWISE_KERNEL_FUNCTIONS.keys() - {"sigmoid", "additive_chi2", "chi2"}
    ),
    {"kernel": "chi2", "gamma": 0.5},
    {"kernel": "rbf", "gamma": 2.0},
    {"kernel": "laplacian", "gamma": 0.7},
    {"kernel": "poly", "gamma": 0.3, "degree": 2.0, "coef0": 0.5},
    {"kernel": two_rows, "kernel_params": {"scale": 0.5}},
]
KERNELS.sort(
    key=lambda options: (getattr(options["kernel"], "__name__", options["kernel"]), len(options))
)


@pytest.mark.parametrize("options", KERNELS)
def test_at_full_rank_they_agree_with_scikit_learn(options, problem, generator):
    X, y, new = problem
    weights = generator.random(70)
    ours, theirs = (
        cls(alpha=[0.01, 0.5], **options).fit(X, y, weights).predict(new)
        for cls in (KernelRidge, kernel_ridge.KernelRidge)
    )
    assert_allclose(ours, theirs, atol=1e-8)

    ours, theirs = (
        cls(n_components=70, **options).fit(X) for cls in (Nystroem, kernel_approximation.Nystroem)
    )
    assert_allclose(*(m.transform(new) @ m.transform(X).T for m in (ours, theirs)), atol=1e-6)


@pytest.mark.parametrize(
    "options", [k for k in KERNELS if k["kernel"] not in ("chi2", "laplacian", "polynomial")]
)
def test_at_full_rank_pca_agrees_with_scikit_learn(options, problem):
    X, _, new = problem
    ours, theirs = (
        cls(3, fit_inverse_transform=True, **options)
        for cls in (KernelPCA, decomposition.KernelPCA)
    )
    assert_allclose(ours.fit_transform(X), theirs.fit_transform(X), atol=1e-8)
    assert_allclose(ours.transform(new), Z := theirs.transform(new), atol=1e-8)
    assert_allclose(ours.eigenvalues_, theirs.eigenvalues_)
    assert_allclose(ours.eigenvectors_, theirs.eigenvectors_, atol=1e-8)
    assert_allclose(ours.inverse_transform(Z), theirs.inverse_transform(Z), atol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        Nystroem("sigmoid", pivots=[0, 1]),
        KernelRidge(kernel="additive_chi2", fit_intercept=True),
        KernelRidgeCV(kernel="poly", coef0=-1),
    ],
)
def test_indefinite_kernels_are_refused_where_scikit_learn_cannot_stand_in(estimator, problem):
    with pytest.raises(ValueError, match="not positive semidefinite"):
        estimator.fit(*problem[:2])


def test_nystroem_attributes_and_padding(problem):
    X, _, new = problem
    features = Nystroem("linear", n_components=12, random_state=0)
    assert_allclose(features.fit_transform(X), features.transform(X), atol=1e-12)
    assert_array_equal(features.components_, X[features.component_indices_])
    assert_allclose(
        features.transform(new), new @ features.components_.T @ features.normalization_.T
    )
    assert features.transform(new).shape == (20, 12)
    assert not features.transform(new)[:, 5:].any()


def test_leave_one_out_agrees_with_refitting(problem):
    X, y, _ = problem
    options = {"kernel": "rbf", "landmarks": X[:15], "fit_intercept": True}
    alphas = [1e-7, 1e-3, 1.0]
    fast = KernelRidgeCV(alphas, **options).fit(X, y)
    slow = KernelRidgeCV(alphas, cv=LeaveOneOut(), scoring="neg_mean_squared_error", **options)
    assert fast.alpha_ == slow.fit(X, y).alpha_
    assert fast.best_score_ == pytest.approx(slow.best_score_)


@pytest.mark.parametrize("assign_labels", ["kmeans", "discretize", "cluster_qr"])
def test_clustering_agrees_with_scikit_learn(assign_labels):
    X, _ = datasets.make_circles(500, factor=0.4, noise=0.04, random_state=0)
    ours, theirs = (
        cls(2, gamma=40, assign_labels=assign_labels, random_state=0).fit_predict(X)
        for cls in (SpectralClustering, cluster.SpectralClustering)
    )
    assert adjusted_rand_score(ours, theirs) == 1


def output(estimator, X, y, new):
    estimator = pickle.loads(pickle.dumps(clone(estimator).fit(X, y)))
    if hasattr(estimator, "labels_"):
        return estimator.labels_
    return (estimator.predict if hasattr(estimator, "predict") else estimator.transform)(new)


every_estimator = pytest.mark.parametrize(
    "estimator",
    [
        Nystroem(n_components=20, random_state=0),
        KernelRidge(kernel="rbf", rank=20, random_state=0),
        KernelRidgeCV(kernel="rbf", rank=20, random_state=0, n_jobs=-1),
        KernelPCA(3, kernel="rbf", rank=20, random_state=0, n_jobs=1),
        SpectralClustering(2, gamma=0.2, rank=20, random_state=0),
    ],
)


@every_estimator
def test_other_forms_of_input_give_the_same_model(estimator, problem):
    X, y, new = problem
    expected = output(estimator, X, y, new)
    assert_allclose(
        output(estimator, scipy.sparse.csc_array(X), y, scipy.sparse.coo_array(new)), expected
    )
    single = output(estimator, X.astype("f"), y, new.astype("f"))
    assert single.dtype == (np.float32 if expected.dtype.kind == "f" else expected.dtype)
    assert_allclose(single, expected, atol=1e-3)
    name = "affinity" if isinstance(estimator, SpectralClustering) else "kernel"
    given = clone(estimator).set_params(**{name: "precomputed"})
    K, cross = (pairwise_kernels(Z, X, metric="rbf") for Z in (X, new))
    assert_allclose(output(given, K, y, cross), expected, atol=1e-9)


@every_estimator
def test_landmarks_as_points_equal_landmarks_as_rows(estimator, problem):
    rows = [3, 60, 11, 25, 40, 8]
    by_rows = output(clone(estimator).set_params(pivots=rows), *problem)
    by_points = output(clone(estimator).set_params(landmarks=problem[0][rows]), *problem)
    assert_allclose(by_points, by_rows, atol=1e-10)


def test_pipelines_search_and_pandas():
    X, y = datasets.load_diabetes(return_X_y=True, as_frame=True)
    pipeline = make_pipeline(
        StandardScaler(), KernelRidge(kernel="rbf", rank=100, fit_intercept=True, random_state=0)
    )
    search = GridSearchCV(pipeline, {"kernelridge__gamma": [0.01, 1.0]}).fit(X, y)
    assert search.best_params_ == {"kernelridge__gamma": 0.01}
    assert search.best_score_ > 0.45
    K = pairwise_kernels(StandardScaler().fit_transform(X), metric="rbf", gamma=0.01)
    assert cross_val_score(KernelRidge(kernel="precomputed", random_state=0), K, y).mean() > 0.45
    for transformer, prefix in [
        (Nystroem(n_components=2), "nystroem"),
        (KernelPCA(2), "kernelpca"),
    ]:
        frame = transformer.set_output(transform="pandas").fit_transform(X[5:])
        assert list(frame.columns) == [f"{prefix}0", f"{prefix}1"]
        assert_array_equal(transformer.feature_names_in_, X.columns)
        pd.testing.assert_frame_equal(transformer.transform(X[5:]), frame)
