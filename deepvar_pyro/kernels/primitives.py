"""The building blocks of other kernels: those of native/, or plain.py's where this numba cannot run them.

    add_product(out, weight, left, right):   out[:rows, :columns] += weight * left @ right
    set_product(out, weight, left, right):   the same, replacing what was there
    fma(a, b, c):                            a * b + c
    by_name(kernel, *types):                 the kernel, compiled now, for other kernels to call

Matrices may have any strides. `left` gives the rows and the length of the sums; `right` gives the columns.
Setting the environment variable DEEPVAR_PLAIN_KERNELS to 1 asks for the plain ones.
"""

import os
import warnings

import numba

from deepvar_pyro.kernels.cache import start_variant

__all__ = ["NATIVE", "add_product", "by_name", "fma", "set_product", "warn_of_plain_kernels"]


def warn_of_plain_kernels(error: Exception) -> None:
    """Say that native code failed in this way, and that fits go on without it."""
    warnings.warn(
        f"The fastest kernels do not work with numba {numba.__version__} ({type(error).__name__}), so plain "
        "ones take over and fits are slower. Upgrade deepvar_pyro, or install an earlier numba.",
        RuntimeWarning,
        stacklevel=2,
    )


def _native_code_works() -> bool:
    if os.environ.get("DEEPVAR_PLAIN_KERNELS") == "1":
        return False
    try:
        from deepvar_pyro.kernels.native.trial import run_trial

        run_trial()
    except Exception as error:  # a change of internals can fail in any way
        warn_of_plain_kernels(error)
        return False
    return True


NATIVE = _native_code_works()
if NATIVE:
    from deepvar_pyro.kernels.native.linking import by_name
    from deepvar_pyro.kernels.native.products import add_product, set_product
    from deepvar_pyro.kernels.native.simd import fma
else:
    start_variant("plain")
    from deepvar_pyro.kernels.plain import add_product, by_name, fma, set_product
