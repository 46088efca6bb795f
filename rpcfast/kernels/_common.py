"""The common kernels. Each is one class here, and one profile in src/simd/profile.h."""

import dataclasses
from typing import Any

import numpy as np

from .._base.arguments import as_choice, as_integer, as_number
from .._base.docs import described
from .._base.typing import Array
from ._elementary import Elementary, Scale
from ._formula import KINDS
from .evaluate._records import CHI2, INNER, MANHATTAN, PERIODIC, SQUARED, Profile


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Elementary):
    """exp(−‖x − y‖² / 2σ²): for very smooth functions.

    Parameters
    ----------
    {bandwidth, columns}

    Examples
    --------
    >>> rpcfast.kernels.Gaussian(2.0, columns=[1])([[7, 0]], [[9, 2]]).round(3)
    array([[0.607]])
    """

    bandwidth: Scale = "median"

    _name = "gaussian"
    _distance = SQUARED

    def _profile(self) -> Profile:
        return Profile("exponential", stretch=0.5)

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        return generator.standard_normal(shape) / np.reshape(self.bandwidth, (-1, 1))


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Laplace(Elementary):
    """exp(−‖x − y‖₁ / σ): for rough functions of many columns.

    Parameters
    ----------
    {bandwidth, columns}

    Examples
    --------
    >>> rpcfast.kernels.Laplace(2.0)([[0, 0]], [[1, 1]]).round(3)
    array([[0.368]])
    """

    bandwidth: Scale = "median"

    _name = "laplace"
    _distance = MANHATTAN

    def _profile(self) -> Profile:
        return Profile("exponential")

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        return generator.standard_cauchy(shape) / np.reshape(self.bandwidth, (-1, 1))


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Matern(Elementary):
    """The Matérn function of √(2ν)·‖x − y‖ / σ: the first choice for measured data.

    Parameters
    ----------
    {bandwidth, columns}
    nu : {0.5, 1.5, 2.5}, default 1.5
        The smoothness.

    Examples
    --------
    >>> rpcfast.kernels.Matern(1.0, nu=0.5)([0.0], [1.0]).round(3)
    array([[0.368]])
    """

    bandwidth: Scale = "median"
    nu: float = 1.5

    _name = "matern"
    _distance = SQUARED

    def _check(self) -> None:
        if as_number("nu", self.nu) not in (0.5, 1.5, 2.5):
            raise ValueError(f"nu must be 0.5, 1.5 or 2.5, got {self.nu!r}.")
        self._set(nu=float(self.nu))

    def _profile(self) -> Profile:
        return Profile(f"matern{2 * self.nu:.0f}2", stretch=2 * self.nu, steep=self.nu == 0.5)

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        drawn = generator.standard_normal(shape)  # Student's t with 2ν degrees of freedom
        drawn *= np.sqrt(2 * self.nu / generator.chisquare(2 * self.nu, shape[1]))
        return drawn / np.reshape(self.bandwidth, (-1, 1))


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RationalQuadratic(Elementary):
    """(1 + ‖x − y‖² / 2ασ²) ** −α: a mixture of Gaussians of many bandwidths.

    Parameters
    ----------
    {bandwidth, columns}
    alpha : float, default 1.0
        Positive. The larger, the nearer to one Gaussian.

    Examples
    --------
    >>> rpcfast.kernels.RationalQuadratic(1.0)([0.0], [2.0]).round(3)
    array([[0.333]])
    """

    bandwidth: Scale = "median"
    alpha: float = 1.0

    _distance = SQUARED
    _learned = ("bandwidth", "alpha")

    def _check(self) -> None:
        if not 1e-30 <= as_number("alpha", self.alpha, positive=True) <= 1e30:
            raise ValueError(f"alpha must lie between 1e-30 and 1e30, got {self.alpha!r}.")
        self._set(alpha=float(self.alpha))

    def _profile(self) -> Profile:
        return Profile("rational", stretch=0.5, first=self.alpha)

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        drawn = generator.standard_normal(shape)
        drawn *= np.sqrt(generator.gamma(self.alpha, 1 / self.alpha, shape[1]))
        return drawn / np.reshape(self.bandwidth, (-1, 1))


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Periodic(Elementary):
    """exp(−2 Σᵢ sin²(π(xᵢ − yᵢ) / period) / σ²): for seasons and angles.

    Parameters
    ----------
    period : float or array_like
        One, or one for each column that is read.
    {bandwidth, columns}

    Examples
    --------
    >>> rpcfast.kernels.Periodic(24.0)([3.0], [39.0]).round(3)
    array([[0.135]])
    """

    period: Scale
    bandwidth: Scale = 1.0

    _distance = PERIODIC
    _learned = ("period", "bandwidth")

    def _profile(self) -> Profile:
        return Profile("exponential", stretch=2)

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        # The harmonics follow Skellam's law.
        ups, downs = generator.poisson(0.5 / np.reshape(self.bandwidth, (-1, 1)) ** 2, (2, *shape))
        return 2 * np.pi * (ups - downs) / np.reshape(self.period, (-1, 1))


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Chi2(Elementary):
    """exp(−Σᵢ (xᵢ − yᵢ)² / (xᵢ + yᵢ) / σ), for x ≥ 0: for histograms. A term 0/0 is 0.

    Parameters
    ----------
    {bandwidth, columns}

    Examples
    --------
    >>> rpcfast.kernels.Chi2()([[1, 0]], [[3, 0]]).round(3)
    array([[0.368]])
    """

    bandwidth: Scale = 1.0

    _name = "chi2"
    _distance = CHI2

    def _profile(self) -> Profile:
        return Profile("exponential")


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Linear(Elementary):
    """x·ȳ.

    Parameters
    ----------
    {columns}
    origin : float or array_like, optional
        A point to subtract from x and y first: one number, or one for each column that is read.

    Examples
    --------
    >>> rpcfast.kernels.Linear()([[1, 2]], [[3, 4]]).round(3)
    array([[11.]])
    """

    origin: Any = dataclasses.field(default=None, kw_only=True)

    _name = "linear"
    _distance = INNER
    _learned = ()

    def _profile(self) -> Profile:
        return Profile("polynomial", first=1)


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Polynomial(Elementary):
    """(x·ȳ / σ² + offset) ** degree.

    Parameters
    ----------
    {bandwidth, columns}
    degree : int, default 3
    offset : float, default 1.0
        Not negative.
    origin : float or array_like, optional
        A point to subtract from x and y first: one number, or one for each column that is read.

    Examples
    --------
    >>> rpcfast.kernels.Polynomial(1.0, degree=2)([2.0], [3.0]).round(3)
    array([[49.]])
    """

    bandwidth: Scale = "median"
    degree: int = 3
    offset: float = 1.0
    origin: Any = dataclasses.field(default=None, kw_only=True)

    _name = "polynomial"
    _distance = INNER

    def _check(self) -> None:
        # A fractional degree or a negative offset would not be positive semidefinite.
        if as_integer("degree", self.degree) > 10_000:
            raise ValueError(f"degree must be at most 10,000, got {self.degree}.")
        self._set(degree=int(self.degree), offset=as_number("offset", self.offset))

    def _profile(self) -> Profile:
        return Profile("polynomial", first=self.degree, second=self.offset)


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cosine(Elementary):
    """x·y / ‖x‖‖y‖, or 0 if either is 0: for text and embeddings.

    Parameters
    ----------
    {columns}

    Examples
    --------
    >>> rpcfast.kernels.Cosine()([[5, 0]], [[3, 4]]).round(3)
    array([[0.6]])
    """

    _name = "cosine"
    _distance = INNER
    _learned = ()

    def _profile(self) -> Profile:
        return Profile("cosine", normed=True)


@described
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tanimoto(Elementary):
    """x·y / (‖x‖² + ‖y‖² − x·y), or 1 if both are 0: for fingerprints of molecules.

    Parameters
    ----------
    {columns}

    Examples
    --------
    >>> rpcfast.kernels.Tanimoto()([[1, 1, 0]], [[0, 1, 1]]).round(3)
    array([[0.333]])
    """

    _name = "tanimoto"
    _distance = INNER
    _learned = ()

    def _profile(self) -> Profile:
        return Profile("tanimoto", normed=True, takes_complex=False)


_NAMED: dict[str, Any] = {name: k for k in KINDS.values() if (name := getattr(k, "_name", None))}


def named(name: Any, **options: Any) -> Elementary:
    """The kernel that a string stands for, with those of the options that it has."""
    kind = _NAMED[as_choice("kernel", name, _NAMED)]
    return kind(**{key: options[key] for key in options.keys() & kind.__dataclass_fields__})
