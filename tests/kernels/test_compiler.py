import os
import shutil
import subprocess
import sys
from pathlib import Path

import deepvar_pyro

PACKAGE = Path(deepvar_pyro.__file__).parent


def run(code, folder):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split(), done.stderr


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_imports_indirectly(tmp_path):
    kernels = tmp_path / "deepvar_pyro" / "kernels"
    shutil.copytree(PACKAGE / "kernels", kernels, ignore=shutil.ignore_patterns("__pycache__"))
    (kernels.parent / "__init__.py").touch()
    (kernels / "prior.py").write_text("SD = 1.0\n")
    (kernels / "between.py").write_text("from deepvar_pyro.kernels import prior\n\nTWICE = 2 * prior.SD\n")
    (kernels / "top.py").write_text(
        "from deepvar_pyro.kernels.between import TWICE\nfrom deepvar_pyro.kernels.compiler import kernel\n\n"
        "@kernel\ndef value():\n    return TWICE\n"
    )
    call = "from deepvar_pyro.kernels.top import value; print(value(), sum(value.stats.cache_hits.values()))"
    assert run(call, tmp_path)[0] == ["2.0", "0"]
    assert run(call, tmp_path)[0] == ["2.0", "1"]
    (kernels / "prior.py").write_text("SD = 3.0\n")
    assert run(call, tmp_path)[0] == ["6.0", "0"]
    assert len(list(kernels.glob("__pycache__/top.*.nbi"))) == 1


def test_plain_kernels_take_over_when_numbas_internals_move():
    printed, warned = run(
        "import sys, numpy as np\n"
        "sys.modules['deepvar_pyro.kernels.native.linking'] = None\n"  # so its import fails
        "from deepvar_pyro.kernels import primitives\n"
        "from deepvar_pyro.families.deepvarwt.kernels import small\n"
        "matrix = np.array([[1.0, 2.0], [3.0, 4.0]])\n"
        "small.rotate(matrix, np.array([[1.0, 1.0], [0.0, 1.0]]), np.empty((2, 2)))\n"
        "print(primitives.NATIVE, *matrix.ravel())",
        PACKAGE.parent,
    )
    assert printed == ["False", "1.0", "3.0", "4.0", "10.0"]
    assert "plain ones take over" in warned
