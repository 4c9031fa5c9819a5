//! Random programs that make no names or operators as they run, and whose processes carry numbers and lists.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::programs::Delays;
use crate::random::Rng;

const DECLARATIONS: &str = "chan x @ 2  chan y  chan c(int) @ 3  chan d(int, list(int))
token A  token B(v: int)
fn twice(v: int): int = 2 * v
fn triangle(v: int): int = if v <= 0 then 0 else v + triangle(v - 1)
proc Worker(k: int) = (1 + k).Worker((k + 1) % 3) + x?.Resting
proc Resting = (2).Worker(0) + x!.0
observe workers = count(Resting) + 10 * total(k + 1 for Worker(k)) + 1000 * count(Worker(1))
observe tokens = count(A) + 10 * total(v + 1 for B(v)) + 1000 * count(B(v), B(w) where v <= w unless A, A)
observe first = total(n + 10 * m for P0(n, m, _)) + count(P0(n, _, _) where n > 1) / 2 + 100 * count(B(v) where v < count(A))
observe second = total(len(xs) + 1 for P1(_, _, xs)) + 10 * exists(P1(1, _, _))
observe stuck = deadlock
";

const RULES: [&str; 16] = [
    "take A @ 2 -> B(0)",
    "take A, A @ 0.5 -> A",
    "take A @ shared 0.5 * count(A) * count(B(0)) -> B(0)",
    "take A, A @ shared 2 * count(A) -> B(0)",
    "keep A, B(0) take A @ count(A) * 0.25 -> 0",
    "take B(0) @ shared count(A) * (1 + count(A) ^ 1.5) -> A",
    "keep A, A take A @ 1 -> 0",
    "take B(v) @ 1 + v -> [v < 2] B(v + 1)",
    "take B(v) @ shared 3 / (1 + count(A)) -> v of A",
    "take A @ shared sqrt(count(B)) -> prob { 1: 0; 2: 2 of A }",
    "take B(_), A -> a.0",
    "take B(v) where v < count(A) -> 0",
    "keep B(v) unless B(v + 1) where v < 2 @ 2 -> B(v + 1)",
    "take B(1) unless A @ 4 -> A",
    "@ 3 * exp(-total(v for B(v))) -> B(1)",
    "where count(A) == 0 or exists(B(2)) @ 1 -> Resting",
];

struct Writer {
    rng: Rng,
    delays: Delays,
    is_mixed: bool,
}

/// What makes part of a program dynamic. Some share tokens or channels with the rest.
const DYNAMIC: [&str; 11] = [
    "rec X. new z in (z!.0 | z?.match take A @ shared 2 -> (B(0) | X))",
    "(2 of new n: N in 0) | replicate match keep A take N(n) @ 2 -> (1).new k: N in A",
    "(1).(new n: N in 0) | replicate match take N(n), A -> 2 of A",
    "rec X. (1).new z in (z!.A | z?.X)",
    "(2).new z @ 3 in (z!.B(1) | z?.2 of Resting)",
    "replicate match take A @ 2 -> new z in (z!.0 | z?.(1).B(0))",
    "(1).new z in (z!(2).0 | z?(v).B(v))",
    "(1).new z in (z!.0 | z?.x!.Worker(1))",
    "tau.hide a in (a.(2).A |[a]| a.Resting)",
    "(1).new z in match take B(v) @ 1 + v -> c!(v + 5).0",
    "((1).A | (2).Resting) + (1).0",
];

pub fn flat_program(seed: u64, delays: Delays) -> String {
    write(Writer { rng: Rng::seed_from_u64(seed), delays, is_mixed: false })
}

/// Like [`flat_program`], but with some terms that have no flat form.
pub fn mixed_program(seed: u64, delays: Delays) -> String {
    write(Writer { rng: Rng::seed_from_u64(seed), delays, is_mixed: true })
        .replace("v < count(A))\n", "v < 1)\nnode N\n")
}

fn write(mut writer: Writer) -> String {
    let mut text = DECLARATIONS.to_owned();
    for name in ["P0", "P1", "P2"] {
        let alternatives: Vec<String> = (0..writer.rng.random_range(1..4)).map(|_| writer.alternative()).collect();
        text += &format!("proc {name}(n: int, m: int, xs: list(int)) = {}\n", alternatives.join("\n  + "));
    }
    let mut beside = Vec::new();
    for index in 0..writer.rng.random_range(0..3) {
        text += &format!("rule R{index} = {}\n", writer.any(&RULES));
        beside.push(format!("{} of R{index}", writer.any(&["1", "1", "2"])));
    }
    if writer.delays == Delays::General {
        beside.push(writer.any(&[
            "0",
            "replicate match take A @ shared fixed(0.4) -> B(0)",
            "2 of replicate match unless A @ uniform(0, 1) -> A",
        ]));
    }
    beside.push(writer.any(&["0", "3 of A | B(0)", "2 of prob { 1: A; 1: B(1) }"]));
    beside.push(writer.any(&[
        "0",
        "0",
        "2 of Worker(0)",
        "replicate c?(v).[v > 0] A",
        "sum i in 1..40 : (i / 100).[i % 2 == 0] A",
    ]));
    if writer.is_mixed {
        beside.push(writer.any(&DYNAMIC));
    }
    let [left, right] = [(); 2].map(|()| writer.component());
    let operator = writer.any(&["|", "|[a]|", "|[a, t]|", "|[b(1), t]|"]);
    let around = writer.any(&["", "", "hide a in", "rename b -> a, t -> u in"]);
    text + &format!("system = ({around} ({left} {operator} {right})) | ({})\n", beside.join(") | ("))
}

/// Like [`flat_program`], but with numbers and lists that wrap round, so that it often has few states.
pub fn bounded_program(seed: u64) -> String {
    let mut text = flat_program(seed, Delays::Markovian);
    for name in ["P0", "P1", "P2"] {
        let parameters = "(n: int, m: int, xs: list(int)) =";
        let wrapper = format!("proc {name}{parameters} {name}'(n % 3, m % 2, if len(xs) > 1 then [] else xs)");
        text = text.replace(&format!("proc {name}{parameters}"), &format!("{wrapper}\nproc {name}'{parameters}"));
    }
    let observed = |line: &str| line.replace("P0(", "P0'(").replace("P1(", "P1'(").replace("count(P0)", "count(P0')");
    let lines = text.lines().map(|line| if line.starts_with("observe") { observed(line) } else { line.to_owned() });
    lines.collect::<Vec<_>>().join("\n") + "\n"
}

impl Writer {
    fn any(&mut self, texts: &[&str]) -> String {
        texts.choose(&mut self.rng).unwrap().to_string()
    }

    fn component(&mut self) -> String {
        let one = format!("P{}({})", self.rng.random_range(0..3), self.any(&["0, 1, []", "1, 2, [4]", "2, 0, [1, 2]"]));
        match self.rng.random_range(0..8) {
            0 => format!("2 of {one}"),
            1 => format!("({one} | (sum i in 1..9 : a.(i).0 + (t, i).0 + c!(i % 2).0 + x?{{i}}.0))"),
            2 => format!("({one} | P0(0, 0, [7]))"),
            _ => one,
        }
    }

    fn number(&mut self) -> String {
        self.any(&[
            "n",
            "m",
            "0",
            "n + 1",
            "max(m - 1, 0)",
            "(n + m) % 3",
            "len(xs)",
            "twice(n) % 5",
            "triangle(min(m, 3))",
            "(if n > m then 1 else m)",
            "[2, 0, 1][n % 3]",
            "floor(n / 2)",
        ])
    }

    fn condition(&mut self) -> String {
        self.any(&[
            "n < 2",
            "m > 0",
            "n != m",
            "len(xs) > 0",
            "n <= 1 and m >= 1",
            "n == 0 or xs == [4]",
            "not n / 2 > 0.6",
        ])
    }

    fn call(&mut self) -> String {
        let list = self.any(&["xs", "xs", "xs ++ [n]", "[m, n]", "if len(xs) > 0 then tail(xs) else [m]"]);
        format!("P{}({}, {}, {list})", self.rng.random_range(0..3), self.number(), self.number())
    }

    fn continuation(&mut self) -> String {
        let call = self.call();
        match self.rng.random_range(0..12) {
            7 if self.is_mixed => format!("({call} | new z in (z!(n + 2).0 | z?(v).(v).end(v).A))"),
            8 if self.is_mixed => format!("(case xs {{ [] -> {call}; [j] ++ rest -> (1).P2(j, m, rest) }})"),
            0 => format!("({call} | {} of A)", self.any(&["1", "(m % 3)"])),
            1 => format!("prob {{ 1: {call}; {}: {} }}", self.number(), self.call()),
            2 => format!("(if {} then {call} else {})", self.condition(), self.call()),
            3 => format!("({}).{call}", self.delay()),
            4 => format!("(B(1) | {call} | [n == 1] Resting)"),
            5 => format!("(let k = {} in (k + 1).end(k).{call})", self.number()),
            6 => format!("P{}(m, n, xs)", self.rng.random_range(0..3)),
            _ => call,
        }
    }

    fn delay(&mut self) -> String {
        match self.delays {
            Delays::General if self.rng.random_bool(0.7) => {
                self.any(&["fixed(0.5)", "uniform(0, 1 + n)", "erlang(2, 5)"])
            }
            _ => self.any(&["1", "2.5", "1 + n", "m", "2 ^ (-n % 4)", "exponential(1 + m)"]),
        }
    }

    fn alternative(&mut self) -> String {
        let next = self.continuation();
        let step = match self.rng.random_range(0..16) {
            14 => format!("(match take A @ {} -> {next})", self.any(&["1 + n", "shared 1 + m * count(A)", "2"])),
            15 => format!("(match keep B(v) where v <= n @ shared 1 + m -> {next})"),
            0 => format!("a.(3).{next}"),
            1 => format!("b({}).(3).{next}", self.any(&["n % 2", "1"])),
            2 | 3 => format!("(t, {}).{next}", self.any(&["1", "1 + m", "n"])),
            4 => format!("x!{{{}}}.{next}", self.any(&["1", "1 + n"])),
            5 => format!("x?.{next}"),
            6 => format!("c!({}).{next}", self.number()),
            7 => format!("c?(v).P{}(v, n, xs ++ [v])", self.rng.random_range(0..3)),
            8 => format!("d!(n + 1, xs).(2).{next}"),
            9 => "d?(v, vs).(1).P1(m, v, vs)".to_owned(),
            10 => format!("(sum i in 0..2 : [i == {}] (1 + i).{next})", self.number()),
            _ => format!("({}).{next}", self.delay()),
        };
        match self.rng.random_range(0..5) {
            0 | 1 => format!("[{}] {step}", self.condition()),
            2 => format!("(let j = n + m in if j % 2 == 0 then {step} else (1 + j).{})", self.call()),
            _ => step,
        }
    }
}
