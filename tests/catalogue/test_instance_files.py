"""Files that hold an instance of one's own."""

import copy
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from instances import seeds
from untidy import untidy_cost, untidy_evidence

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.catalogue.instance_files import _checksum
from ignorance_opt.cli.main import run
from ignorance_opt.core.instance import Instance

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
SAMPLE = Path(__file__).parents[1] / "saved/instances/v1.json"
PROBLEMS = [
    ig.Tree(
        2, {"day": ["2021-01-08"], 0: [40]}, constraints=[c.AbstainShare({"age": (30, None), "kind": [None]}, 0.5)]
    ),
    ig.Intervals("day", constraints=[c.Monotone("day")]),
    ig.GMeans(2),
    ig.SparseLinear(2, abstain_on=["age"], constraints=[c.Together(["age", "day"])]),
]


def reloaded(folder, problem, evidence, cost):
    ig.save_instance(folder / "own.json", problem, evidence, cost)
    loaded = ig.load_instance(folder / "own.json")
    assert loaded[0] == problem and Instance(*loaded).digest() == Instance(problem, evidence, cost).digest()
    assert loaded[1].encoding == evidence.encoding and loaded[1].recorded() == evidence.recorded()
    for name in ("matrix", "size", "site", "site_name", "outcomes", "cluster", "between"):
        assert np.array_equal(getattr(loaded[1], name), getattr(evidence, name)), name
    assert np.array_equal(evidence.encoding.apply(loaded[1].X), evidence.matrix)
    assert np.array_equal(loaded[1].subset(np.arange(len(evidence))[::-1]).matrix, evidence.matrix[::-1])
    return loaded


@pytest.mark.parametrize("seed", seeds(40, 4))
def test_an_instance_comes_back_bit_for_bit(seed, tmp_path):
    evidence = untidy_evidence(seed)
    loaded = reloaded(tmp_path, PROBLEMS[seed % 4], evidence, untidy_cost(np.random.default_rng(seed), evidence))
    assert loaded[1].X.isna().equals(evidence.X.isna())


def test_other_sources_of_evidence(tmp_path):
    table = pd.DataFrame(
        {
            "y": [0.1, 0.9, -0.0, 2, 5e-324, 1, 3, 1],
            "v": [0.1, 0.2] * 4,
            "study": list("abcdabcd"),
            "share": [f"{k}%" for k in range(8)],
            "month": ["Jan-23", "Feb-23"] * 4,
            "hour": ["08:30", "17:05:01", None, "09:00"] * 2,
        }
    )
    studies = ig.Evidence.from_table(
        table, "y", "v", covariates=["share", "month", "hour"], cluster="study", weighting="random"
    )
    array = ig.Evidence([[1, "a"], [2, "b"]], [0, 1], [1, 1])
    nothing = ig.Evidence(pd.DataFrame(index=range(2)), [0, 1], [1, 1])
    for evidence in studies, array, nothing, untidy_evidence(0).subset([3, 3, 4]):
        reloaded(tmp_path, ig.Tree(1), evidence, math.inf)


def test_no_participant_is_in_the_file(tmp_path):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"income": rng.uniform(1, 2, 200), "d": np.arange(200) % 2, "y": rng.normal(size=200)})
    evidence = ig.Evidence.from_experiment(people, "y", "d", covariates=["income"])
    result = ig.solve(ig.Tree(1), evidence, solver="heuristic")
    assert reloaded(tmp_path, ig.Tree(1), evidence, ig.FollowUp(1))[1].participants is None
    assert "ignored" not in ig.check(tmp_path / "own.json", result).summary()
    ig.save_instance(tmp_path / "own.json", ig.Tree(1), evidence, 1.0, result)
    text = (tmp_path / "own.json").read_text()
    assert not [
        cell for cell in [*people["y"], people["income"].min(), people["income"].max()] if repr(float(cell)) in text
    ]


def test_the_file_of_version_1_still_opens():
    verdict = ig.check(SAMPLE, certify=True)
    assert verdict.certified and verdict.objective == pytest.approx(0.168524279531792, rel=1e-12)
    assert Instance(*ig.load_instance(SAMPLE)).digest() == "aa7cff58c4faf4f4"


def test_damage_is_named(tmp_path):
    text, path = SAMPLE.read_text(), tmp_path / "own.json"
    document = json.loads(text)
    for cause, damaged in {
        "not valid JSON": text[:999],
        "not an instance": "[]",
        "format version 2, newer": json.dumps(document | {"format_version": 2}),
        "Import the module": json.dumps(document | {"model": "forest"}),
        "do not match their checksum": json.dumps(document | {"cost": {"amount": 1}}),
        "lacks the entry 'checksum'": text.replace('"checksum"', '"sum"'),
    }.items():
        path.write_text(damaged)
        with pytest.raises(ig.InputError, match=cause):
            ig.load_instance(path)
    path.write_text(json.dumps(document, sort_keys=True).replace(".0,", ","), encoding="utf-16")
    assert ig.check(path).valid


def test_text_in_a_file_cannot_forge_a_line_of_the_verdict(tmp_path):
    name = "x\x1b[2J\nCERTIFIED"
    instance = ig.Tree(1, min_size=1, constraints=[c.NoSplit(name)]), ig.Evidence({name: [0, 1]}, [0, 1], [0, 0]), 1.0
    ig.save_instance(
        tmp_path / "own.json", *instance, ig.solve(ig.Tree(1, min_size=1), *instance[1:], solver="heuristic")
    )
    text = ig.check(tmp_path / "own.json").summary()
    assert "against NoSplit" in text and "\nCERTIFIED" not in text and "\x1b" not in text


def places(value, path=()):
    yield from [path] * bool(path)
    for key in value if isinstance(value, dict) else range(len(value[:4])) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


@pytest.mark.exhaustive
@pytest.mark.parametrize("junk", ["x", [], {}, None, -1, 1e300, 0.5], ids=str)
def test_junk_under_a_true_checksum_is_an_error_or_a_verdict(junk, tmp_path):
    document, refused = json.loads(SAMPLE.read_text()), 0
    for *path, last in places(document):
        parent = damaged = copy.deepcopy(document)
        for key in path:
            parent = parent[key]
        parent[last] = junk
        (tmp_path / "own.json").write_text(json.dumps(damaged | {"checksum": _checksum(damaged)}))
        try:
            refused += "NOT VALID" in ig.check(tmp_path / "own.json").summary()
        except ig.InputError:
            refused += 1
    assert refused > 30


@pytest.mark.slow
def test_suites_read_it(tmp_path):
    ig.save_instance(tmp_path / "own.json", *ig.load_instance("tree-clear-12-d1"))
    suite = ig.Suite({"solvers": "exact", "instances": [{"collection": ["own.json", "tree-none-12-d2"]}]}, tmp_path)
    assert [(each.case.name, each.case.record is None) for each in suite.runs] == [
        ("own.json", True),
        ("tree-none-12-d2", False),
    ]
    assert run(["bench", str(tmp_path / "own.json"), "-o", str(tmp_path / "rows"), "--export", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "index.csv")["file"].str.endswith(".mps").all()
    with pytest.raises(ig.InputError, match="cannot go with the file"):
        ig.Suite({"instances": [{"collection": "own.json", "grade": "easy"}]}, tmp_path)
    with pytest.raises(ig.InputError, match="For a saved instance, give collection"):
        ig.Suite({"instances": [{"file": "own.json"}]}, tmp_path)
