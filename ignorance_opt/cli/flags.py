"""The flags that commands share, and the library's objects that they describe."""

from __future__ import annotations

import contextlib
import csv
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import click

from ignorance_opt.core.constraint import KINDS, Constraint, UnreadableConstraint, read_constraint
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.core.problem import MODEL_CLASSES, Problem, default_model, make_problem
from ignorance_opt.engine.settings import solver_names, start_names
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.storage import load

Flags: TypeAlias = dict[str, Any]
F = TypeVar("F", bound=Callable[..., Any])


def flag_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _items(text: str) -> list[str]:
    """A comma-separated list, in which a name that holds a comma may be quoted."""
    return [
        item.strip()
        for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
        if item.strip()
    ]


def _value(text: str) -> Any:
    """A word as Python would have it. The library then checks it."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"none": None, "true": True, "false": False}.get(text.casefold(), text)


def numbers(text: str) -> list[Any]:
    """'1,2,5', or a range of integers such as '2-4' or '2..4'."""
    values: list[Any] = []
    for item in _items(text):
        first, _, last = item.replace("..", "-").partition("-")
        is_range = first.isdecimal() and last.isdecimal() and 0 <= int(last) - int(first) <= 1000
        values += range(int(first), int(last) + 1) if is_range else [_value(item)]
    return values


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return [name for text in given for name in _items(text)] if given else None


def _column_list(name: str, text: str) -> Any:
    return click.option(name, multiple=True, callback=_columns, metavar="COLUMNS", help=text)


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_reading_flags = together(
    click.option("--encoding", metavar="NAME", help="Of the file's text, if it is not told correctly."),
    click.option("--decimal", metavar="MARK", help="'.' or ',' where the file is ambiguous."),
    click.option("--sheet", metavar="NAME", help="Of a workbook with several tables."),
)
file_flags = together(click.argument("file"), _reading_flags)
evidence_flags = together(
    _reading_flags,
    _column_list("--effect", "A table of effects: the estimates, one column per outcome."),
    _column_list("--variance", "Their variances."),
    _column_list("--se", "Or their standard errors."),
    _column_list("--low", "Or the low ends of their confidence intervals."),
    _column_list("--high", "And the high ends."),
    click.option("--level", type=float, help="Of those intervals.  [default: 0.95]"),
    click.option("--ratio", is_flag=True, default=None, help="The effects are ratios: fit their logs, report ratios."),
    click.option("--measure", metavar="RR|OR|RD|MD|SMD", help="Or work out the effects from each study's two arms."),
    _column_list("--size", "The arms' sizes. Each of these pairs is treated,control."),
    _column_list("--events", "The arms' events."),
    _column_list("--mean", "Or the arms' means."),
    _column_list("--sd", "And their standard deviations."),
    click.option("--weight", metavar="COLUMN", help="Their weights; or participants' sampling weights."),
    click.option(
        "--weighting",
        metavar="equal|fixed|random|reml",
        help="Or weights from the variances.  [default: equal; with --measure, random]",
    ),
    click.option(
        "--infinite", metavar="raise|drop", help="What an infinite effect or variance does.  [default: raise]"
    ),
    _column_list("--outcome", "An experiment with a row per participant: the outcomes."),
    click.option("--treatment", metavar="COLUMN", help="Its treatment."),
    click.option(
        "--treated",
        multiple=True,
        metavar="VALUE",
        help="The value that marks the treated, unless 1, true, Y or Treatment. Repeat it for several arms.",
    ),
    click.option(
        "--propensity", metavar="NUMBER|COLUMN", help="The chance of treatment.  [default: each site's share]"
    ),
    click.option("--control", multiple=True, metavar="VALUE", help="With several arms, the value that marks controls."),
    _column_list("--strata", "The blocks within which treatment was randomised."),
    _column_list("--adjust", "Baseline measurements that predict the outcome."),
    _column_list("--scores", "Or, with a row per participant, doubly robust scores for the effect."),
    click.option(
        "--cluster", metavar="COLUMN", help="Rows that are not independent share it: the village, or the study."
    ),
    _column_list("--match-on", "The covariates on which participants are matched.  [default: all]"),
    click.option("--group-size", type=int, help="Participants matched into each type.  [default: 10]"),
    click.option("--standardize", is_flag=True, default=None, help="Express effects in standard deviations."),
    _column_list("--covariates", "What the rule may use, separated by commas."),
    click.option("--site", metavar="COLUMN", help="Labels the sites. List it among the covariates to split on it."),
    _column_list("--categorical", "Columns of numbers that are codes."),
    click.option("--ordered", multiple=True, metavar="COLUMN=LOW,...,HIGH", help="An ordered category; repeatable."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read dates such as 01/02/2024."),
    click.option("--missing", metavar="fill|drop|raise", help="What a missing covariate does.  [default: fill]"),
    click.option("--seed", type=int, default=0, show_default=True, help="For matching, folds and solvers."),
)
data_flags = together(click.argument("file"), evidence_flags)
PROBLEM_FLAGS = {name: flag for known in MODEL_CLASSES.values() for name, flag in known.presentation_part.flags.items()}


def _problem_help(name: str) -> str:
    """What a flag means for each class that has it."""
    users: dict[str, list[str]] = {}
    for known in MODEL_CLASSES.values():
        if name in known.presentation_part.flags:
            users.setdefault(known.presentation_part.flags[name].help, []).append(known.name)
    return " ".join(f"{', '.join(names)}: {text}" for text, names in users.items())


def _constraints(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[Constraint]:
    try:
        return [read_constraint(text) for text in given]
    except UnreadableConstraint as error:
        raise InputError(
            f"{error} A shell removes quotes, so put double quotes round the whole: --constraint \"Monotone('age')\"."
        ) from None


problem_flags = together(
    click.option("--model", default=default_model(), show_default=True, metavar="|".join(MODEL_CLASSES)),
    *(click.option(flag_name(name), metavar="VALUE", help=_problem_help(name)) for name in PROBLEM_FLAGS),
    click.option(
        "--constraint",
        multiple=True,
        callback=_constraints,
        metavar='"KIND(...)"',
        help=f"Written as in Python, such as \"Monotone('age')\"; repeatable. The kinds are {', '.join(KINDS)}.",
    ),
)
cost_flags = together(
    click.option("--follow-up", type=float, metavar="M", help="Abstaining costs variance / (M + 1).  [default: 1]"),
    click.option("--cost", type=float, help="Or a constant; 'inf' forbids abstaining."),
)
formulation_flag = click.option("--formulation", default="auto", metavar="NAME", help="See `ignorance-opt solvers`.")


def solver_flags_with(gap: float, timed: str) -> Callable[[F], F]:
    """`gap` is the default, and `timed` says what the time limit is for."""
    return together(
        click.option(
            "--solver",
            default="auto",
            metavar="NAME",
            help=f"{', '.join(solver_names())}, pyomo:NAME or module:object.",
        ),
        formulation_flag,
        click.option(
            "--warm-start",
            default="auto",
            metavar="NAME",
            help=f"{', '.join(start_names())}, none, a saved .json, or module:object.",
        ),
        click.option("--time-limit", type=float, default=60, show_default=True, help=f"Seconds {timed}."),
        click.option("--gap", type=float, default=gap, show_default=True, help="The gap that counts as optimal."),
        click.option("--threads", type=int, help="Per solve.  [default: all cores]"),
        click.option("--memory-limit", type=float, default=4, show_default=True, help="Gigabytes per solve."),
        click.option(
            "--option", multiple=True, metavar="NAME=VALUE", help="A native setting of the solver; repeatable."
        ),
        click.option("--no-reduce", is_flag=True, help="Let the solver work alone, on the full model."),
        click.option("--verbose", is_flag=True, help="Show the solver's log."),
    )


solver_flags = solver_flags_with(1e-4, "per solve")
parallel_flags = together(
    click.option("--jobs", type=int, help="Solves at a time.  [default: as many as the cores allow]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
)
_OF_FILES = ("categorical", "missing", "encoding", "decimal", "sheet", "dayfirst")
_OF_ALL = ("covariates", "site", "cluster", "weight", *_OF_FILES)
_OF_ARMS = ("measure", "size", "events", "mean", "sd")
_OF_TABLES = ("effect", "variance", "se", "low", "high", "level", "ratio", "weighting", "infinite", *_OF_ARMS)
_OF_EXPERIMENTS = ("outcome", "treatment", "treated", "control", "propensity", "strata", "adjust")
_OF_PARTICIPANTS = ("match_on", "group_size")
EVIDENCE_FLAGS = (
    *_OF_ALL,
    *_OF_TABLES,
    *_OF_EXPERIMENTS,
    *_OF_PARTICIPANTS,
    "scores",
    "standardize",
    "ordered",
    "seed",
)


def _given(flags: Flags, names: Any) -> Flags:
    return {name: flags[name] for name in names if flags[name] not in (None, ())}


def _chance(text: str) -> float | str:
    """A number, a fraction such as 1/3, or else a column."""
    top, slash, bottom = text.partition("/")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        return float(top) / float(bottom) if slash else float(text)
    return text


def evidence_from(flags: Flags, file: str | None = None) -> Evidence:
    table, experiment, people, common = (
        _given(flags, names) for names in (_OF_TABLES, _OF_EXPERIMENTS, _OF_PARTICIPANTS, _OF_ALL)
    )
    rows, scaled, source = (
        experiment | people | _given(flags, ["scores"]),
        _given(flags, ["standardize"]),
        file or flags["file"],
    )
    common["ordered"] = {
        name.strip(): _items(levels) or None for name, _, levels in (text.partition("=") for text in flags["ordered"])
    }
    if table and rows:
        raise InputError(
            f"{flag_name(next(iter(table)))} is for a table of effects and {flag_name(next(iter(rows)))} for an "
            "experiment with a row per participant. Use the flags of one only."
        )
    if table.keys() & set(_OF_ARMS):
        if others := [
            name for name in table | scaled | _given(flags, ["weight"]) if name not in (*_OF_ARMS, "weighting")
        ]:
            raise InputError(f"{flag_name(others[0])} does not apply to effects that are worked out from arms.")
        if "measure" not in table or "size" not in table:
            raise InputError("Give --measure and --size, with --events or with --mean and --sd.")
        return Evidence.from_arms(source, **table, **common)
    if "effect" in table:
        return Evidence.from_table(source, **table, **scaled, **common)
    if flags["scores"]:
        if experiment or scaled:
            raise InputError(
                f"{flag_name(next(iter(experiment | scaled)))} does not apply to --scores, which are taken as given."
            )
        return Evidence.from_scores(source, flags["scores"], seed=flags["seed"], **people, **common)
    if "outcome" not in experiment or "treatment" not in experiment:
        raise InputError(
            "Give --effect with --variance, --se or --low and --high for a table; --measure for studies' arms; or "
            "--outcome and --treatment for an experiment."
        )
    if "propensity" in experiment:
        several = len(flags["treated"]) > 1 and "," in experiment["propensity"]
        chances = list(map(_chance, _items(experiment["propensity"]) if several else [experiment["propensity"]]))
        experiment["propensity"] = chances if several else chances[0]
    return Evidence.from_experiment(source, seed=flags["seed"], **experiment, **people, **scaled, **common)


def _problem_values(name: str, text: str) -> list[Any]:
    takes = PROBLEM_FLAGS[name].takes
    if takes == "columns":
        return [_items(text)]
    if takes == "column":
        return _items(text)
    if takes == "cuts" and "=" in text:
        pairs = (part.rpartition("=") for part in text.split(";") if part.strip())
        return [{column.strip(): [_value(cut) for cut in _items(cuts)] for column, _, cuts in pairs}]
    return numbers(text)


def problems_from(flags: Flags, defaults: Flags | None = None) -> list[Problem]:
    """A problem for each model and each combination of the values listed for it. `defaults` replace the class's."""
    given = {name: _problem_values(name, text) or [text] for name, text in _given(flags, PROBLEM_FLAGS).items()}
    problems, unused = [], set(given)
    for model in _items(flags["model"]) or [""]:
        names = [
            name
            for name in MODEL_CLASSES[choice("model", model, list(MODEL_CLASSES))].presentation_part.flags
            if name in given
        ]
        unused -= set(names)
        combinations = itertools.product(*(given[name] for name in names))
        declared = {"constraints": flags["constraint"]} if flags["constraint"] else {}
        chosen = (dict(zip(names, values, strict=True)) for values in combinations)
        problems += [make_problem(model, (defaults or {}) | own | declared) for own in chosen]
    if unused:
        raise InputError(f"{flag_name(min(unused))} does not apply to --model {flags['model']}.")
    return problems


def problem_from(flags: Flags, defaults: Flags | None = None) -> Problem:
    first, *others = problems_from(flags, defaults)
    if others:
        raise InputError("Give one value per setting here. To compare several, use `ignorance-opt select`.")
    return first


def cost_from(flags: Flags) -> Cost:
    if flags["cost"] is not None and flags["follow_up"] is not None:
        raise InputError("Give either --cost or --follow-up, not both.")
    if flags["follow_up"] is not None:
        return FollowUp(flags["follow_up"])
    return DEFAULT_COST if flags["cost"] is None else float(flags["cost"])


def settings_from(flags: Flags) -> Flags:
    """The keyword arguments of `solve`."""
    names = ("solver", "formulation", "time_limit", "gap", "threads", "memory_limit", "verbose", "seed")
    start, options = flags["warm_start"], {}
    for text in flags["option"]:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--option takes NAME=VALUE, not {text!r}.")
        parsed = _value(value)
        options[name] = value if parsed is None or (isinstance(parsed, float) and math.isnan(parsed)) else parsed
    start = None if start.casefold() == "none" else load(start) if start.casefold().endswith(".json") else start
    return {name: flags[name] for name in names} | {
        "warm_start": start,
        "options": options,
        "reduce": not flags["no_reduce"],
    }
