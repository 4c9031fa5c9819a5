"""The symbolic engine: its rows of the race, and the jobs that have no peer."""

from collections.abc import Iterator
from functools import partial

from measure import MODELS, Cost, imc, scripted
from rows import Row


def count(model: str, size: int) -> Cost:
    cost = imc("explore", model, "-D", f"N={size}", "--engine", "symbolic")
    return cost.answering(cost.json["states"])


def symbolic_rows() -> Iterator[Row]:
    for model, size, note in [("kanban.imc", 20, ""), ("kanban.pnpro", 21, ", edited, as a net")]:
        theirs = partial(scripted, "storm", "count", MODELS / "kanban.sm", f"N={size}")
        yield Row(f"count kanban {size}{note}", partial(count, model, size), "Storm", theirs, 50)


def diagrams() -> None:
    for model, size in [("philosophers.imc", 1000), ("kanban.imc", 50)]:
        cost = count(model, size)
        digits = len(str(cost.json["states"]))
        print(f"- count {model} {size}: {digits} digits, {cost.seconds:.1f} s, {cost.mebibytes:.0f} MiB", flush=True)
    cost = imc("solve", "kanban.imc", "-D", "N=7", "--engine", "symbolic", "--measure", "production")
    print(f"- solve kanban 7: {cost.json['states']} states, {cost.seconds:.0f} s, {cost.mebibytes:.0f} MiB")
