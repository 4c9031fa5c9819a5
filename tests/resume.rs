//! Saving the last state of a run, and going on from it.

mod common;

use common::model;

/// Nothing in these is random, so a run in two parts must be the run in one.
const CLOCKWORK: [&str; 6] = [
    "proc Line(jobs: list(real)) = put?(t).Line(jobs ++ [t]) + [len(jobs) > 0] get!(head(jobs)).Line(tail(jobs))
     proc Source = (fixed(1)).put!(now()).Source  proc Server = get?(t).Busy(t)
     proc Busy(t: real) = (fixed(1.7)).done(now() - t).Server
     system = Source | Line([]) | Server  observe age = total(now() - t for Busy(t))",
    "proc Tick(n: int) = (fixed(0.7)).a(n % 2).Tick(n + 1)  proc Slow = (fixed(2.3)).Slow + a(1).b.Slow + a(0).Slow
     system = hide b in rename a -> c in Tick(0) |[a]| Slow | 3 of (fixed(6.1)).late.0",
    "proc Open(limit: clock, n: int) = (fixed(0.9)).(new x in x!(n).0 | x?(m).got(m).Open(limit, m + 1)) + when limit -> expire.Session
     proc Session = set limit ~ fixed(4.1) in Open(limit, 0)  system = Session  observe n = total(n for Open(_, n))",
    "node Host(n: int)  edge Link(Host -> Host)  token Go
     proc Grow(last: Host, n: int) = (fixed(1.3)).new h: Host(n) in (Link(last, h) | Go | Grow(h, n + 1))
     rule Cut = keep Link(b, c), Link(c, d) take Go, Link(a, b) -> cut.0
     system = Cut | new h: Host(0) in Grow(h, 1)  observe links = count(Link)  observe sum = total(n for Host(_, n))",
    "proc Race = ((fixed(4.4)).a.0 | (fixed(5.9)).b.Race) + (fixed(30)).never.0
     proc Stamp = let t = now() in sum i in 1..2 : (fixed(1.9 * i)).at(t, i).Stamp
     system = Race | Stamp | replicate (fixed(2.2)).beat.0",
    "proc P = (priority(-1, fixed(4))).low.0 + (priority(1, fixed(4))).high.P  token M
     rule Late = take M where now() >= 5.25 -> gone.0  system = P | M | Late",
];

/// The times in it are rounded, since a sum of two parts need not have the last bit of the whole.
fn rounded(text: &str) -> Vec<String> {
    let word = |word: &str| word.parse::<f64>().map_or(word.to_owned(), |x| format!("{x:.6}"));
    text.lines().skip(1).map(|line| line.split([',', '(', ')', ' ']).map(word).collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn a_run_in_three_parts_is_the_run_in_one() {
    for text in CLOCKWORK {
        let folder = model(text);
        let whole = folder.run("simulate m.imc --time 10.5 --samples 3 --trace whole.csv").exits(0);
        let mut events = Vec::new();
        for (part, from) in (1..).zip(["", "--from s.state", "--from s.state"]) {
            let line = format!("simulate m.imc --time 3.5 --samples 1 --trace part.csv --save s.state {from}");
            let rows = folder.run(&line).exits(0);
            assert_eq!(rounded(&rows.out), rounded(&whole.out)[part - 1..=part], "part {part} of {text}");
            events.extend(rounded(&folder.read("part.csv")));
        }
        let mut expected = rounded(&folder.read("whole.csv"));
        [&mut events, &mut expected].into_iter().for_each(|events| events.sort());
        assert_eq!(events, expected, "{text}");
    }
}

#[test]
fn runs_from_a_saved_state_may_have_other_constants() {
    let folder = model(
        "const r = 0.0  proc Atom = (r).0  proc Feed(n: int) = [n > 0] (fixed(1)).(Atom | Feed(n - 1))  system = Feed(40)",
    );
    folder.run("simulate m.imc --time 50 --save full.state").exits(0);
    let rows =
        folder.run("simulate m.imc --from full.state -D r=1 --time 1 --samples 1 --runs 400 --seed 1").exits(0).rows();
    let p = (-1f64).exp();
    assert_eq!([rows[0][0], rows[0][1], rows[1][0]], [50.0, 40.0, 51.0]);
    assert!((rows[1][1] - 40.0 * p).abs() < 4.0 * (40.0 * p * (1.0 - p) / 400.0).sqrt(), "{rows:?}");
}

#[test]
fn a_state_is_refused_for_another_model_or_when_it_is_damaged() {
    let text = "proc A = (1).B  proc B = (1).A  system = 5 of A  observe a = count(A)  horizon 1";
    let folder = model(text)
        .with("other.imc", text.replace("(1).A", "(2).A"))
        .with("more.imc", format!("{text} observe b = count(B)"));
    folder.run("simulate m.imc --save s.state").exits(0);
    folder.run("simulate other.imc --from s.state").exits(2).says("saved from another model");
    folder.run("simulate m.imc -p B --from s.state").exits(2).says("saved from `system`");
    folder.run("simulate more.imc --from s.state").exits(2).says("`B` cannot be counted");
    folder.run("simulate m.imc --from m.imc").exits(2).says("is not a state");
    let spoilt = folder.read("s.state").replace("\"time\":1.0", "\"time\":2.0");
    folder.with("s.state", spoilt).run("simulate m.imc --from s.state").exits(2).says("damaged");
    let dosed = model("token M  rule Dose = @ fixed(3) -> M  system = Dose  horizon 1");
    dosed.run("simulate m.imc --save s.state").exits(3).says("general delay of a `match`");
}

#[test]
fn a_state_of_format_1_opens() {
    let folder = model(include_str!("states/format_1.imc")).with("s.state", include_str!("states/format_1.state"));
    let whole = folder.run("simulate m.imc --time 10.5 --samples 3").exits(0);
    let rest = folder.run("simulate m.imc --time 7 --samples 2 --from s.state").exits(0);
    assert_eq!(rounded(&rest.out), rounded(&whole.out)[1..]);
}

#[test]
fn the_session_stays_where_the_condition_held() {
    let folder = model(
        "proc Q(n: int) = (fixed(1)).Q(n + 1)  system = Q(0) | (fixed(4.5)).ring.0  observe n = total(k for Q(k))",
    );
    let lines = ":simulate --until 'n == 3'\n:simulate --time 2 --samples 1 --trace - \n:back\n";
    let outcome = folder.run_on("repl m.imc", lines).exits(0).says("now at time 3").prints("observed: n = 3");
    outcome.prints("time,label\n4,delay\n4.5,delay\n4.5,ring\n5,delay\n");
}
