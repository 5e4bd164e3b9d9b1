"""Compiler options that numba does not document, each given only where this numba knows it."""

import numba


def _if_known(option: str, value: bool) -> dict[str, bool]:
    try:
        known = vars(numba.core.options.DefaultOptions)
    except AttributeError:
        return {}
    return {option: value} if option in known else {}


NO_C_WRAPPER = _if_known("no_cfunc_wrapper", True)  # less to compile
NO_REFERENCE_COUNTS = _if_known("_nrt", False)  # views of arrays then cost nothing
