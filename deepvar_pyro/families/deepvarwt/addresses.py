"""The compiled posterior as nutpie takes it: by the addresses of C functions, which need no GIL."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels import callbacks
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.kernels.native.tables import describe

_call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(callbacks.density.address)


class CompiledDensity:
    """The log posterior in a frame's whitened coordinates (`frame.whitened`), as a C function."""

    def __init__(self, problem: Problem, frame: Frame) -> None:
        self.draws_done = np.zeros(1, np.int64)
        self._arrays = callbacks.Whitened(
            self.draws_done, frame.point, frame.root, problem.rows, problem.target
        )
        self._table = np.array(describe(self._arrays, callbacks.LAYOUT), dtype=np.uint64)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        z = np.ascontiguousarray(z, float)
        out = np.empty(len(self._arrays.centre) + 1)
        if z.shape != self._arrays.centre.shape:
            raise ValueError(f"The density takes {len(out) - 1} numbers, not {z.shape}.")
        start = out.ctypes.data
        _call(len(z), z.ctypes.data, start + out.itemsize, start, self._table.ctypes.data)
        return out[0], out[1:]

    def nutpie_model(self, start: Callable[[int], np.ndarray]) -> Any | None:
        """Wrap the density in nutpie's class for PyMC models. That is private, so None if it has changed."""
        size = len(self._arrays.centre)
        try:
            from nutpie.compile_pymc import CompiledPyMCModel

            fields = CompiledPyMCModel.__dataclass_fields__
            newer: dict[str, Any] = {"shared_var_keys": {}} if "shared_var_keys" in fields else {}
            model = CompiledPyMCModel(
                **newer,
                dims={},
                compiled_logp_func=callbacks.density,
                compiled_expand_func=callbacks.record,
                initial_point_func=start,
                shared_data={"owner": self},  # type: ignore[dict-item]
                user_data=self._table,
                n_expanded=size,
                shape_info=(["point"], None, [(size,)]),
                logp_func=None,
                expand_func=None,
                _n_dim=size,
                _shapes={"point": (size,)},
                _coords={},
            )
            model._make_model(np.zeros(size))
        except (ImportError, AttributeError, TypeError):
            return None
        return model
