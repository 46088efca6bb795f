"""GPyTorch on our pivots: its kernels as matrices, inducing points, and a preconditioner."""

try:
    from ._matrices import kernel_matrix
    from ._points import inducing_points
    from ._preconditioner import PreconditionedKernel
except ModuleNotFoundError as _error:
    if _error.name not in ("torch", "gpytorch", "linear_operator"):
        raise
    raise ImportError("rpcfast.gpytorch needs GPyTorch: pip install gpytorch") from _error

__all__ = ["PreconditionedKernel", "inducing_points", "kernel_matrix"]
