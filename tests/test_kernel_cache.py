"""Where compiled kernels go when the install folder cannot be written."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from ignorance_opt.search.compiled import kernel

double = kernel(lambda x: 2 * x)
print(double(21))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is elsewhere on other systems.")
@pytest.mark.parametrize(
    ("writable_home", "mode", "cached_in"), [(True, 0o700, {"home"}), (False, 0o700, {"temp"}), (False, 0o777, set())]
)
def test_kernels_compile_in_an_unwritable_install(tmp_path, writable_home, mode, cached_in):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "__pycache__").touch()  # A file in a folder's place stops root too, which permissions do not.
    home, folder = tmp_path / "home", tmp_path / "temp" / f"ignorance-opt-kernels-{os.getuid()}"
    (home.mkdir if writable_home else home.touch)()
    folder.mkdir(parents=True)
    folder.chmod(mode)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(home), "TMPDIR": str(folder.parent)}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    assert {file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*.nbi")} == cached_in
