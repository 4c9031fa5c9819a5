"""Holds the probabilities of random formulas against Storm's, on the chains and automata that imc exports."""

import random
import sys

import stormpy
from measure import WORK, imc

MODELS = 60


def model(dice: random.Random, choices: bool) -> str:
    """The last states are traps. An immediate choice only leads on, so that time passes under every scheduler."""
    size, lines = dice.randint(5, 9), []
    for state in range(size):
        targets = range(size - 3 if state >= size - 3 else 0, size)
        steps = [f"({dice.randint(1, 4)}).S{dice.choice(targets)}" for _ in range(dice.randint(1, 3))]
        if choices and state < size - 3 and dice.random() < 0.5:
            branches = [[f"S{dice.choice(targets)}" for _ in "ab"] for _ in "ab"]
            steps = ["(1).(" + " + ".join(f"tau.prob {{ 1: {a}; 2: {b} }}" for a, b in branches) + ")"]
        lines.append(f"proc S{state} = {' + '.join(steps)}")
    for name in "pq":
        lines.append(f"observe {name} = {' or '.join(f'exists(S{it})' for it in dice.sample(range(size), size // 2))}")
    return "\n".join([*lines, "system = S0"])


def formula(dice: random.Random, depth: int) -> tuple[str, str]:
    """In imc's words and in Storm's."""
    if depth == 0:
        name = dice.choice("pq")
        return name, f'"{name}"'
    forms = [("not {}", "!{}"), ("next({})", "X {}"), ("always({})", "G {}"), ("eventually({})", "F {}")]
    forms += [("until({}, {})", "{} U {}"), ("{} and {}", "{} & {}"), ("{} or {}", "{} | {}")]
    parts = zip(formula(dice, depth - 1), formula(dice, dice.randrange(depth)))
    ours, theirs = (f"({form.format(*own)})" for form, own in zip(dice.choice(forms), parts))
    return ours, theirs


def questions(dice: random.Random, choices: bool) -> list[tuple[str, str]]:
    found = [("until(p, q)", '"p" U "q"'), ("eventually(p and q, 0.8)", 'F<=0.8 "p" & "q"')]
    if not choices:
        found += [
            ("until(p, q, 0.5, 1.5)", '"p" U[0.5,1.5] "q"'),
            ("until(p, probability(eventually(q, 1)) > 0.61)", '"p" U P>0.61 [F<=1 "q"]'),
            ("eventually(longrun(p) < 0.43, 1)", 'F<=1 LRA<0.43 ["p"]'),
        ]
    return found + [formula(dice, 3) for _ in range(8)]


def main() -> int:
    compared = differing = 0
    for seed in range(MODELS):
        dice, choices = random.Random(seed), seed % 2 == 1
        text, asked = model(dice, choices), questions(dice, choices)
        path = WORK / "random.imc"
        path.write_text(text + "".join(f"\nmeasure m{i} = probability({it[0]})" for i, it in enumerate(asked)))
        imc("explore", path, "--closed", "-o", WORK / "random.drn")
        system = stormpy.build_model_from_drn(str(WORK / "random.drn"))
        for scheduler in ["min", "max"] if choices else ["min"]:
            measures = imc("solve", path, "--scheduler", scheduler).json["measures"]
            for index, (_, theirs) in enumerate(asked):
                try:
                    query = stormpy.parse_properties(f"P{scheduler if choices else ''}=? [{theirs}]")[0]
                    result = stormpy.model_checking(system, query, environment=stormpy.Environment())
                except RuntimeError:
                    continue
                ours, expected = measures[f"m{index}"]["value"], float(result[system.initial_states[0]])
                compared += 1
                if abs(ours - expected) > 1e-5:
                    differing += 1
                    print(f"seed {seed}, {scheduler} of {theirs}: {ours}, and {expected} by Storm")
    print(f"{compared} probabilities compared, {differing} differ")
    return 1 if differing or not compared else 0


if __name__ == "__main__":
    sys.exit(main())
