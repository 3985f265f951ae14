"""Compiled kernels on disk: nothing that is wrong with them may cost more than a recompile."""

import ast
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from source_code import ROOT, parsed

import ignorance_opt as ig
from ignorance_opt.search import cache

KERNEL = """
from ignorance_opt.search.compiled import kernel
from ignorance_opt.part import (
    scaled,
)

@kernel
def double(x):
    return scaled(x)
"""
PART = """
from ignorance_opt.search.compiled import helper
from ignorance_opt.number import FACTOR

@helper
def scaled(x):
    return FACTOR * x
"""
CALL = "from ignorance_opt.whole import double; print(double(21), sum(double.stats.cache_misses.values()))"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="Caches and limits differ on other systems.")


class Install:
    """A copy of the package with a tiny kernel, whose helper and constant are in two other files."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "ignorance_opt"
        for part in ("core", "search", "util"):
            shutil.copytree(ROOT / "ignorance_opt" / part, self.package / part, ignore=shutil.ignore_patterns("*.nbc"))
        for name, text in {"__init__": "", "whole": KERNEL, "part": PART, "number": "FACTOR = 2"}.items():
            (self.package / f"{name}.py").write_text(text)
        (folder / "temp").mkdir()

    def run(self, before="", **variables):
        """The kernel's answer, and whether it had to be compiled."""
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment |= {"XDG_CACHE_HOME": str(self.folder / "home"), "TMPDIR": str(self.folder / "temp"), **variables}
        command = [sys.executable, "-B", "-c", f"{before}\n{CALL}"]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert not done.returncode and not done.stderr, done.stderr
        return tuple(map(int, done.stdout.split()))

    def files(self):
        return list(self.folder.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.slow
def test_a_damaged_file_is_compiled_again_and_mended(install):
    assert install.run() == (42, 1)
    [file] = install.files()
    sound = file.read_bytes()
    for damaged in (b"", sound[:2000] + bytes(500) + sound[2500:]):
        file.write_bytes(damaged)
        assert install.run() == (42, 1)
    assert install.run() == (42, 0)


def test_a_kernel_that_was_loaded_for_compiling_another_can_be_called(install):
    assert install.run() == (42, 1)
    caller = "from ignorance_opt.whole import double, kernel\nassert kernel(lambda x: double(x) + 1)(1) == 3"
    assert install.run(caller) == (42, 0)


def test_code_from_before_an_edit_never_runs(install):
    number = install.package / "number.py"
    assert install.run() == (42, 1)
    dates = number.stat()
    number.write_text("FACTOR = 3")
    os.utime(number, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert install.run() == (63, 1) and len(install.files()) == 1


@pytest.mark.slow
def test_a_process_that_outlives_an_edit_does_not_save_its_old_code_as_new(install):
    edit = "import time, ignorance_opt.part; time.sleep(0.05); open('ignorance_opt/number.py', 'w').write('FACTOR = 3')"
    assert install.run(edit) == (42, 1)
    assert install.run() == (63, 1)


def test_a_file_that_is_dated_in_the_future_is_still_cached(install):
    os.utime(install.package / "number.py", (time.time() + 3600,) * 2)
    assert install.run() == (42, 1) and len(install.files()) == 1


def test_a_kernels_digest_covers_every_file_that_it_imports(monkeypatch):
    """Against Python's own parser, for every module that has kernels."""
    package, read = ROOT / "ignorance_opt", set()

    def imported(path):
        for node in parsed(path).body:
            if isinstance(node, ast.ImportFrom):
                assert not node.level
                yield from (node.module, *(f"{node.module}.{name.name}" for name in node.names))
            elif isinstance(node, ast.Import):
                yield from (name.name for name in node.names)

    @functools.cache
    def files_imported(path):
        return set(
            filter(Path.is_file, (ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in imported(path)))
        )

    monkeypatch.setattr(cache, "changed_since_import", read.add)
    modules = [path for path in package.rglob("*.py") if "search.compiled import" in path.read_text()]
    assert package / "tree/search/bisection.py" in modules
    for module in modules:
        read.clear()
        cache.source_stamp.__wrapped__(module)
        assert set().union(*map(files_imported, read)) <= read, module


def test_a_folder_that_refuses_new_files_is_tried_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` takes the refusal for a name that is in use, and tries the next."""
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        assert len(tries) == 1
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "O_TEMPORARY": 0}))
        patch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
        writable = cache._writable(tmp_path)
    assert not writable and tries and cache._writable(tmp_path) and not list(tmp_path.iterdir())


@linux_only
def test_a_full_disk(install):
    assert install.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))") == (42, 1)
    assert not install.files()


@pytest.mark.slow
def test_a_read_only_cache_is_still_read(install):
    install.run()
    locked = "from ignorance_opt.search import cache; cache._writable = lambda _: False"  # No mode stops root.
    assert install.run(locked) == (42, 0)


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    ("writable_home", "mode", "cached_in"), [(True, 0o700, {"home"}), (False, 0o700, {"temp"}), (False, 0o777, set())]
)
def test_an_unwritable_install(install, tmp_path, writable_home, mode, cached_in):
    (install.package / "__pycache__").touch()  # A file in a folder's place stops root too.
    home, folder = tmp_path / "home", tmp_path / "temp" / f"ignorance-opt-kernels-{os.getuid()}"
    (home.mkdir if writable_home else home.touch)()
    folder.mkdir()
    folder.chmod(mode)
    assert install.run() == (42, 1)
    assert {file.relative_to(tmp_path).parts[0] for file in install.files()} == cached_in


def in_new_python(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_compiling_that_a_time_limit_cuts_short_is_reported_and_kept_for_the_next_run(tmp_path):
    script = "import ignorance_opt as ig; print(ig.solve(ig.Tree(2), ig.simulate(types=30), time_limit={}).summary())"
    # On a busy machine a short limit passes during the imports, before any compiling has begun.
    runs = (in_new_python(script.format(limit), tmp_path) for limit in (1.5, 2.5, 4, 8))
    first = " ".join(next(run for run in runs if "compiling search kernels" in run.stderr).stdout.split())
    assert "ignorance-opt compile" in first and ("Status optimal" in first or "Compiling took" in first.split("Obj")[0])
    again = in_new_python(script.format(60), tmp_path)
    assert "compil" not in (again.stderr + again.stdout).lower()


@pytest.mark.slow
def test_after_the_compile_command_no_solve_compiles():
    """The tests began with that command, and the first solve of each search shows whether it left anything out."""
    problems = ig.Tree(3), ig.Tree(3, "all"), ig.Intervals(0), ig.GMeans(2), ig.SparseLinear(1, abstain_on=[0, 1])
    results = [ig.solve(problem, ig.simulate(types=250, covariates=2), 0.15) for problem in problems]
    assert [sorted(result.stats.seconds.keys() & {"compile", "total"}) for result in results] == [["total"]] * 5
