"""The manual's examples run, and the public names are those that it lists."""

import doctest
import importlib.util
import inspect
import re
from pathlib import Path

import matplotlib
import numpy as np
import oracles
import pytest

import rpcfast

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "bench/README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {
    "": """
        Approximation BandwidthWarning Clustering ColumnMatrix ConvergenceWarning Eigenpairs
        FourierFeatures
        GaussianProcess InputWarning KernelMatrix NotPSDError
        PSDMatrix PartialQR PrincipalComponents Quadrature
        RankWarning RidgeModel Selection Solution gallery gaussian_process kernel_pca
        kernel_quadrature kernel_ridge
        kernel_solve kernels load nystrom pivoted_cholesky pivoted_qr plot random_fourier_features
        ridge_leverage_scores rpcholesky rpqr sample_dpp save select_pivots show_config
        spectral_clustering theory""",
    "gallery": "greedy_worst_case nystrom_worst_case smile spiral uniform_worst_case",
    "kernels": """
        Chi2 Cosine Gaussian Laplace Linear Matern Periodic Polynomial RationalQuadratic
        Tanimoto""",
    "plot": "clusters error_curves fit pivots predictions relevance",
    "sklearn": """
        GaussianProcessRegressor KernelPCA KernelRidge KernelRidgeCV Nystroem
        RPCClassifier RPCRegressor SpectralClustering""",
    "tensors": "Factor KernelMatrix pivoted_cholesky rpcholesky select_pivots",
    "theory": "dpp_error expected_residual optimal_error pivots_needed",
}
MODULES = {name: getattr(rpcfast, name) if name else rpcfast for name in PUBLIC}
OBJECTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES.values()
    for name in module.__all__
}


def examples_in(page):
    """Blocks that start with a file's name are built and run by the tests of compiled callers."""
    return re.findall(r"```python\n(?!# \w+\.py\n)(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_are_pinned(module):
    assert sorted(MODULES[module].__all__) == PUBLIC[module].split()


def test_the_reference_lists_every_name():
    reference = (ROOT / "docs/api.rst").read_text("utf-8")
    listed = re.findall(r"auto\w+:: (?:rpcfast\.)?(\w+)", reference)
    assert sorted(listed) == sorted([*rpcfast.__all__, "sklearn", "tensors", "gpytorch", "botorch"])


@pytest.mark.parametrize("name", OBJECTS)
def test_docstrings(name):
    text = inspect.getdoc(OBJECTS[name])
    assert text
    assert not re.search(r"As for|Likewise|^\{[\w, ]+\}$", text, re.MULTILINE)
    assert "Examples\n---" in text or not inspect.isfunction(OBJECTS[name])
    parsed = doctest.DocTestParser().get_doctest(text, {"np": np, "rpcfast": rpcfast}, name, "", 0)
    assert doctest.DocTestRunner().run(parsed).failed == 0


@pytest.mark.parametrize(
    "page",
    [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples_in(page)],
    ids=lambda page: page.name,
)
def test_pages(page):
    blocks = [block for block in examples_in(page) if "plotnine" not in block]
    if page.name == "tensors.md" and not all(map(importlib.util.find_spec, ("torch", "jax"))):
        pytest.skip("needs PyTorch and JAX")
    if page.name != "tensors.md" and importlib.util.find_spec("botorch") is None:
        blocks = [block for block in blocks if "torch" not in block]
    if any("torch" in block for block in blocks):  # apart, since BoTorch changes global settings
        oracles.run_python("\n".join(blocks))
    else:
        exec(compile("\n".join(blocks), str(page), "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_of_the_repository(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.examples
def test_the_readme_with_its_real_data():
    blocks = [block for block in examples_in(ROOT / "README.md") if "torch" not in block]
    printed = oracles.run_python("\n".join(blocks))
    low, high = np.reshape([float(word) for word in re.findall(r"[\d.]+", printed)], (3, 2)).T
    assert ((low > 200) & (low < high) & (high < 600)).all()  # the three cost $326 to $336


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/plot_*.py")), ids=lambda p: p.stem)
@pytest.mark.examples
def test_examples(script):
    figures = "import matplotlib; matplotlib.use('agg'); from matplotlib import pyplot\n"
    printed = oracles.run_python(
        f"{figures}{script.read_text('utf-8')}\nprint(pyplot.get_fignums())"
    )
    assert printed.strip().endswith("\n[1]")
    assert "nan" not in printed.lower()


@pytest.mark.examples
def test_the_forecast_of_co2_needs_short_steps_in_the_period():
    """With steps as long as the other parameters', it is 4 ppm off, with a band that misses."""
    script = (ROOT / "examples/plot_3_co2.py").read_text("utf-8").partition("\nfigure, ")[0]
    error, inside = re.findall(r": ([\d.]+)", oracles.run_python(script))[1:]
    assert float(error) < 2
    assert float(inside) > 90
