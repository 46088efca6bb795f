"""Giving each term of a formula a constant factor, and scaling those."""

from ._formula import Constant, Formula, Product, Sum


def with_amplitudes(formula: Formula) -> Formula:
    """The same kernel, with a constant in each of its terms."""
    if isinstance(formula, Sum):
        return Sum(with_amplitudes(formula.left), with_amplitudes(formula.right))
    if _has_amplitudes(formula):
        return formula
    if isinstance(formula, Product) and len(formula.right._terms()) > 1:
        return Product(formula.left, with_amplitudes(formula.right))
    if isinstance(formula, Product):
        return Product(with_amplitudes(formula.left), formula.right)
    return Product(Constant(1.0), formula)


def _has_amplitudes(formula: Formula) -> bool:
    atoms = formula._atoms()
    return all(any(isinstance(atoms[n], Constant) for n in term) for term in formula._terms())


def times(amplitude: float, formula: Formula) -> Formula:
    """amplitude * formula, taken into the constants that it has."""
    if isinstance(formula, Constant):
        return Constant(amplitude * formula.value)
    if isinstance(formula, Sum):
        return Sum(times(amplitude, formula.left), times(amplitude, formula.right))
    if isinstance(formula, Product) and _has_amplitudes(formula.left):
        return Product(times(amplitude, formula.left), formula.right)
    if isinstance(formula, Product) and _has_amplitudes(formula.right):
        return Product(formula.left, times(amplitude, formula.right))
    return formula if amplitude == 1 else Product(Constant(amplitude), formula)
