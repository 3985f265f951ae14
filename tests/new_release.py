"""Stands in for a later release of another package, in which private parts have other names."""

import os
import subprocess
import sys
from pathlib import Path

_SITE = """
import importlib.machinery, re

_load = importlib.machinery.SourceFileLoader.get_code
_names = re.compile(r"\\b({names})\\b")


def get_code(loader, module):
    if module.partition(".")[0] == {package!r}:
        source, count = _names.subn(r"\\1_renamed", loader.get_source(module))
        if count:
            open({record!r}, "a").write("".join(f"{{name}}\\n" for name in _names.findall(loader.get_source(module))))
            return loader.source_to_code(source, loader.get_filename(module))
    return _load(loader, module)


importlib.machinery.SourceFileLoader.get_code = get_code
"""


def run_with_renamed(package, names, script, folder):
    """What a script prints if `names` are renamed throughout `package`, which itself goes on working.

    Workers get the same package, and kernels are kept in `folder`.
    """
    record = folder / "renamed.txt"
    record.write_text("")
    site = _SITE.format(package=package, names="|".join(names), record=str(record))
    (folder / "sitecustomize.py").write_text(site)
    (folder / "script.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parent)])}
    if package == "numba":
        environment["NUMBA_CACHE_DIR"] = str(folder)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(record.read_text().split()) == set(names), "The package no longer has some of these names."
    return done.stdout.split()
