import joblib
import pytest

from ignorance_opt.engine.batch import in_parallel, job_count
from ignorance_opt.util.joblib_backend import ActiveBackend, active_backend


def test_joblibs_own_backends_are_told_apart():
    assert active_backend() == ActiveBackend(streams=True)
    with joblib.parallel_config(backend="multiprocessing"):
        assert active_backend() == ActiveBackend(is_process_pool=True)


@pytest.mark.parametrize("changed", [None, lambda: None, lambda prefer: ()], ids=["gone", "arguments", "result"])
def test_a_release_that_does_not_tell_gets_the_safe_answer(changed, monkeypatch):
    monkeypatch.delattr(joblib.parallel, "get_active_backend")
    if changed:
        monkeypatch.setattr(joblib.parallel, "get_active_backend", changed, raising=False)
    assert active_backend() == ActiveBackend()
    assert dict(in_parallel(abs, [-1, -2, -3], job_count(None, None))) == {0: 1, 1: 2, 2: 3}
