"""The rows in which imc and Storm read the same PRISM files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import twins
from measure import MODELS, Cost, imc, scripted
from rows import Row


def generate(model: Path, constant: str) -> Cost:
    cost = imc("explore", model, "-D", constant)
    return cost.answering(cost.json["states"])


def build(model: Path, constant: str) -> Cost:
    """Only the states are compared, since Storm adds a loop to a deadlock and counts each outcome of a choice."""
    cost = scripted("storm", "build", model, constant)
    return cost.answering(cost.answer[0])


def check(model: Path, constant: str, *properties: str) -> Cost:
    cost = imc("solve", model, "-D", constant, "--properties", twins.written("race.props", ";\n".join(properties)))
    return cost.answering(*(measure["value"] for measure in cost.json["measures"].values()))


def prism_rows() -> Iterator[Row]:
    models = {
        "kanban 5": (MODELS / "kanban.sm", "N=5"),
        "polling 16": (twins.polling(16), "N=16"),
        "chase 32": (MODELS / "chase.pm", "N=32"),
        "coin 6": (MODELS / "coin.nm", "K=2"),
    }
    for name, model in models.items():
        yield Row(f"PRISM {name}, generate", partial(generate, *model), "Storm", partial(build, *model), 5)
    questions = [
        ("polling 16", "CSL", ["P=? [ F<=0.2 (at=3 & busy=1) ]", "P=? [ !(at=2 & busy=1) U (at=1 & busy=1) ]"]),
        ("chase 32", "PCTL", ["P=? [ F<=100 caught ]", "P=? [ !home U caught ]"]),
        ("chase 32", "LTL", ["P=? [ (F home) & (F G cx < 16) ]"]),
        ("coin 6", "PCTL", ['Pmin=? [ F "tails" ]', 'Rmax=? [ F "decided" ]']),
    ]
    for name, logic, properties in questions:
        path, constant = models[name]
        ours = partial(check, path, constant, *properties)
        theirs = partial(scripted, "storm", "solve", path, constant, *properties)
        yield Row(f"PRISM {name}, {logic}", ours, "Storm", theirs, 3, tolerance=1e-3)
