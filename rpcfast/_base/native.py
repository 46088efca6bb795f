"""Loads the compiled core and chooses its instruction set."""

import os

try:
    import rpcfast._core as core
except ModuleNotFoundError as error:
    if not str(error.name).startswith("rpcfast._core"):
        raise
    raise ImportError(
        f"rpcfast was imported from {os.path.dirname(os.path.dirname(__file__))}, which has no "
        "compiled core. In a checkout, the source folder hides the installed package: start Python "
        "from another folder or with `python -P`, or run `make dev` for an editable install."
    ) from None

__all__ = ["core"]

if _requested := os.environ.get("RPCFAST_SIMD", "").lower():
    if _requested not in core.instruction_sets():
        raise ImportError(
            f"RPCFAST_SIMD={_requested!r} is not available on this processor; "
            f"choose from {core.instruction_sets()}, or unset it."
        )
    core.use_instruction_set(_requested)
