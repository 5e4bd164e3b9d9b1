"""Create .venv and install this checkout in it: python scripts/install.py [dev] [docs] [cluster]

On Linux the package index's torch brings gigabytes of CUDA, which nothing here uses. So torch comes from the
first of: this Python's own packages, wheels that pip knows locally, PyTorch's CPU builds, the package index.
Set TORCH_INDEX to a mirror of those builds, or to nothing to pass them over.
"""

import os
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CPU_BUILDS = os.environ.get("TORCH_INDEX", "https://download.pytorch.org/whl/cpu")
# Python compiles the few modules that are used when they first are, which is quicker than compiling all.
# Where it is told to keep no bytecode, it would do that on every run.
COMPILE = "--compile" if sys.dont_write_bytecode else "--no-compile"
INSTALL = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", COMPILE)


def succeeds(*arguments: str) -> bool:
    """Run the environment's Python silently."""
    return subprocess.run([PYTHON, *arguments], cwd=ROOT, capture_output=True).returncode == 0


def install_torch(platform: str) -> bool:
    """Try each light source, for the tested version and then for any. False if none has one."""
    sources: list[tuple[str, ...]] = [("--no-index",)]
    if platform != "linux":
        sources.append(())  # elsewhere, the package index has CPU builds
    elif CPU_BUILDS:
        sources.append(("--index-url", CPU_BUILDS, "--retries", "1", "--timeout", "15"))
    return any(
        succeeds(*INSTALL, "--no-deps", *source, *version, "torch")
        for source in sources
        for version in (("--constraint", "constraints.txt"), ())
    )


def main(extras: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script may be given to any Python)
        sys.exit(
            "deepvar_pyro needs Python 3.11 or later. Run this with one, or give make PYTHON=python3.12."
        )
    if not (PYTHON.exists() and succeeds("-m", "pip", "--version")):
        has_torch = sys.prefix == sys.base_prefix and find_spec("torch") is not None
        venv.create(ENVIRONMENT, system_site_packages=has_torch, symlinks=os.name != "nt", with_pip=True)
    print("Installing into .venv; the first time takes a minute or two.", flush=True)
    found = succeeds("-m", "pip", "show", "torch") or install_torch(sys.platform)
    if not found and sys.platform == "linux":
        print("No CPU build of torch was found. The default one downloads about 3 GB of CUDA.", flush=True)
    target = f".[{','.join(extras)}]" if extras else "."
    sys.exit(subprocess.run([PYTHON, *INSTALL, "--editable", target], cwd=ROOT).returncode)


if __name__ == "__main__":
    main(sys.argv[1:])
