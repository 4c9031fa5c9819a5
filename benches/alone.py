"""What has no peer: growth with the size of a model, memory over the length of a run, and absolute times."""

from collections.abc import Callable
from functools import partial

import twins
from measure import Cost, imc, simulate
from rows import exported, generate, lump, solve

Effort = tuple[float, float]
"""Seconds, and the transitions, states or events that they went into."""


def per(key: str, cost: Cost) -> Effort:
    return cost.seconds, cost.json[key]


def reduced(model: str, process: str, size: int) -> Effort:
    path = exported(model, size, process)
    with path.open() as file:
        return imc("minimise", path, "-r", "branching").seconds, int(file.readline().split(",")[1])


def simulated(model: str, events: int, size: int) -> Effort:
    return per("events", simulate(f"{model}.imc", "-D", f"N={size}", "--time", "inf", "--steps", events))


def wide(process: str, size: int) -> Effort:
    options = ["-p", process, "-D", f"N={size}", "--time", "inf", "--steps", 5_000_000]
    return per("events", simulate("growth.imc", *options))


def growth() -> None:
    cases: list[tuple[str, str, tuple[int, int], Callable[[int], Effort]]] = [
        ("generate kanban", "transition", (4, 6), lambda size: per("transitions", generate("kanban", size))),
        ("generate polling", "transition", (14, 17), lambda size: per("transitions", generate("polling", size))),
        ("lump polling", "transition", (14, 17), lambda size: per("transitions", lump("polling", size))),
        ("minimise scheduler", "transition", (14, 17), partial(reduced, "scheduler", "Scheduler")),
        ("minimise buffers", "transition", (12, 14), partial(reduced, "buffers", "Row(0)")),
        ("solve tandem", "state", (161, 511), lambda size: per("states", solve("tandem", f"c={size}"))),
        ("solve polling", "state", (13, 16), lambda size: per("states", solve("polling", f"N={size}"))),
    ]
    for model, size, events in [
        ("ring", 1000, 20_000_000),
        ("pairs", 500, 20_000_000),
        ("cycle_channels", 10_000, 3_000_000),
        ("cycle_rules", 10_000, 3_000_000),
        ("queues", 100, 30_000_000),
        ("repair", 1000, 10_000_000),
    ]:
        cases.append((f"simulate {model}", "event", (size, 10 * size), partial(simulated, model, events)))
    for process in ["Fan", "Hub", "Guarded(0)"]:
        cases.append((f"simulate {process}", "event", (3000, 30_000), partial(wide, process)))
    print("\n| Work | Sizes | Nanoseconds | For each | Growth |\n" + "|---" * 5 + "|")
    for name, unit, sizes, effort in cases:
        small, large = (1e9 * seconds / work for seconds, work in map(effort, sizes))
        print(
            f"| {name} | {sizes[0]}, {sizes[1]} | {small:.0f}, {large:.0f} | {unit} | {large / small:.2f}× |",
            flush=True,
        )


def times() -> None:
    print()
    for model, horizon in [("cycle_channels.imc", 1000), ("cycle_rules.imc", 1000), ("queues.imc", 200_000)]:
        short, long = (simulate(model, "--time", horizon * times).mebibytes for times in (1, 10))
        print(f"- {model}: {short:.1f} MiB, and {long:.1f} MiB for a run ten times as long")
    print(f"- peers.imc: 100 000 steps in {simulate('peers.imc', '--steps', 100_000).seconds:.2f} s")
    line = twins.written("line.imc", "system = (2).(4).0  measure end = time_to(deadlock)")
    print(f"- a one-line model: solved in {1000 * min(imc('solve', line).wall for _ in range(10)):.0f} ms")


def largest() -> None:
    for name, cost in [("generate kanban 7", generate("kanban", 7)), ("solve kanban 6", solve("kanban", "N=6"))]:
        print(f"- {name}: {cost.json['states']} states, {cost.seconds:.0f} s, {cost.mebibytes:.0f} MiB", flush=True)
