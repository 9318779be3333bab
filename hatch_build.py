"""Compiles the core while the package is built. If that fails, the package is built without it.

IBMI_CORE=require makes the install fail instead, and IBMI_CORE=off skips the compiler.

    python hatch_build.py [FLAG...]   compiles it in place, with more flags
    python hatch_build.py --check     fails on any warning, and keeps nothing
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

CORE = Path(__file__).parent / "ibmi_cli" / "core"
LIBRARY = "_native.abi3.so"
# Never -ffast-math, which would remove the tests for NaN.
FLAGS = ["-O3", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=fast"]
# The vector code is compiled for each width, and the processor chooses when the core is loaded.
WIDTHS = {2: []}
if platform.machine() == "x86_64":
    WIDTHS |= {4: ["-mavx2", "-mfma"], 8: ["-mavx512f", "-mavx512dq", "-mfma"]}


def compile_core(library, extra=()):
    own = shlex.split(sysconfig.get_config_var("CC") or "cc")[0]
    compiler = shlex.split(os.environ.get("CC") or shutil.which(own) or "cc")
    flags = [*FLAGS, *shlex.split(os.environ.get("CFLAGS", "")), *extra]
    common = [f"-I{sysconfig.get_path('include')}", *["-DWIDE_VECTORS"] * (len(WIDTHS) > 1)]
    units = [[CORE / "vector" / "all.c", f"-DWIDTH={n}", *more] for n, more in WIDTHS.items()]
    units += [[source, *common] for source in sorted(CORE.glob("*.c"))]
    linking = (
        ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    )

    def run(*arguments):
        subprocess.run([*compiler, *flags, *arguments], check=True)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = [Path(folder, f"{k}.o") for k in range(len(units))]
        list(pool.map(lambda unit, out: run("-c", *unit, "-o", out), units, objects))
        library.unlink(missing_ok=True)  # a program that has it loaded keeps the old one
        run(*linking, *objects, "-lm", "-o", library)


class CoreHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self.folder = tempfile.TemporaryDirectory()
        library = Path(CORE if version == "editable" else self.folder.name, LIBRARY)
        setting = os.environ.get("IBMI_CORE")
        if setting == "off":
            return
        try:
            if os.name != "posix" or sysconfig.get_config_var("Py_GIL_DISABLED"):
                raise OSError("it is not written for this platform")
            compile_core(library)
        except (OSError, subprocess.CalledProcessError) as error:
            if setting == "require":
                raise
            self.app.display_warning(f"ibmi will work without its compiled core: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(library)] = f"ibmi_cli/core/{LIBRARY}"
            portable = ("manylinux", "musllinux")  # which a plain build cannot promise
            system = next(each for each in platform_tags() if not each.startswith(portable))
            build_data.update(pure_python=False, tag=f"cp311-abi3-{system}")

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()


if __name__ == "__main__":
    if sys.argv[1:] == ["--check"]:
        with tempfile.TemporaryDirectory() as folder:
            compile_core(Path(folder, LIBRARY), ["-Wall", "-Wextra", "-Werror"])
    else:
        compile_core(CORE / LIBRARY, sys.argv[1:])
