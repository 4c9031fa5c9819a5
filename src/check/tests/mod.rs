mod messages;
mod robustness;

use super::testing::{checked, model, try_model};
use super::*;
use crate::diagnostic::{Code, Sources};
use crate::model::*;

fn proc<'a>(model: &'a Model, name: &str) -> &'a Proc {
    model.procs.iter().find(|proc| &*proc.name == name).unwrap()
}

fn names(vars: &[Var]) -> Vec<&str> {
    vars.iter().map(|var| &*var.name).collect()
}

/// The arguments of each call of `name`: a variable as `name@slot`, and anything else as its value.
fn calls(model: &Model, name: &str) -> Vec<String> {
    let show = |arg: &Expr| match &arg.kind {
        ExprKind::Var(var) => format!("{}@{}", var.name, var.slot),
        _ => format!("{:?}", model.eval(arg, &mut Frame::default()).unwrap()),
    };
    let call = |term: &Term| match &term.kind {
        TermKind::Call { proc, args } if &*model[*proc].name == name => {
            Some(args.iter().map(show).collect::<Vec<_>>().join(" "))
        }
        _ => None,
    };
    model.terms.iter().filter_map(call).collect()
}

fn last_constant(text: &str, defines: &[(&str, &str)]) -> Result<Value> {
    let mut sources = Sources::default();
    let define =
        |&(name, value): &(&str, &str)| (name.to_owned(), syntax::parse_expr(&mut sources, "-D", value).unwrap());
    let request = Request { defines: defines.iter().map(define).collect(), ..Request::default() };
    Ok(checked(&mut sources, text, &request)?.model.constants.pop().unwrap().value)
}

#[test]
fn every_standard_module_checks_alone_and_imported_with_the_others() {
    let imports: String = standard_modules().iter().map(|(name, _)| format!("import \"std/{name}\"\n")).collect();
    for text in standard_modules().iter().map(|module| module.1).chain([&*imports]) {
        assert_eq!(checked(&mut Sources::default(), text, &Request::default()).unwrap().warnings, []);
    }
}

#[test]
fn constants_are_evaluated_after_those_they_need() {
    let text = "fn f(n: int): int = n * b  const a = f(2)  const b = 3  const c = a + 10 ^ -1";
    assert_eq!(last_constant(text, &[]), Ok(Value::Real(6.1)));
    assert_eq!(last_constant(text, &[("b", "1"), ("b", "5")]), Ok(Value::Real(10.1)));
}

#[test]
fn an_override_may_widen_a_constant_unless_its_type_is_written() {
    assert_eq!(last_constant("const k = 2 const c = k * 2", &[("k", "1.5")]), Ok(Value::Real(3.0)));
    assert_eq!(last_constant("const r = 2.0", &[("r", "3")]), Ok(Value::Real(3.0)));
    assert_eq!(last_constant("const xs = [1]", &[("xs", "[0.5]")]), Ok(Value::List([Value::Real(0.5)].into())));
    assert_eq!(last_constant("const k = 1 / 0 const c = div(1, k)", &[("k", "1")]), Ok(Value::Int(1)));
    let message = |text, define| last_constant(text, &[define]).unwrap_err().to_string();
    assert!(message("const k: int = 2", ("k", "1.5")).starts_with("expected `int`, but found `real`"));
    assert!(message("const k = 2 system = k of 0", ("k", "1.5")).starts_with("expected `int`, but found `real`"));
    assert!(message("const k = 2", ("k", "true")).starts_with("expected `int`, but found `bool`"));
    assert_eq!(message("const rate = 2", ("rat", "1")), "there is no constant `rat` to override\ndid you mean `rate`?");
}

#[test]
fn only_a_name_that_nothing_defines_has_the_code_for_that() {
    let code = |text| try_model(text).unwrap_err().diagnostics()[0].code.clone();
    assert_eq!(code("system = a.Missing"), Code::Undefined("Missing".into()));
    assert_eq!(code("const Rate = 1 proc P(n: Rate) = 0"), Code::Input);
    assert_eq!(Error::limit("too much").diagnostics()[0].code, Code::Limit);
}

#[test]
fn a_definition_gets_a_parameter_for_each_port_that_a_new_may_capture() {
    let model = model("proc A(n: int) = a!.b!.0  proc B = A(1)  proc C = new c, a in B  system = B | C");
    assert_eq!(["A", "B", "C"].map(|name| names(&proc(&model, name).params)), [vec!["n", "a"], vec!["a"], vec![]]);
    assert_eq!(calls(&model, "A"), ["Int(1) a@0"]);
    assert_eq!(calls(&model, "B"), ["a@1", "Port(\"a\")"]);
}

#[test]
fn only_a_new_captures_a_port() {
    let model = model("proc A = a!.0  proc B(a: chan) = A  system = new a in let a = 1 in B(b) | A");
    assert_eq!(calls(&model, "A"), ["a@1", "a@0"]);
}

#[test]
fn a_rec_is_passed_the_variables_that_it_uses_even_where_they_are_hidden() {
    let model = model("proc P(unused: int, n: int) = rec X. a(n).let n = 0 in rec Y. b.X + c(n).Y");
    assert_eq!(["X", "Y"].map(|name| names(&proc(&model, name).params)), [vec!["n"], vec!["n", "n"]]);
    // `Y` has the outer `n` in one slot and the inner in the other, and gives `X` the outer.
    let outer = calls(&model, "Y")[1].split(' ').position(|arg| arg == "n@0").unwrap();
    assert_eq!(calls(&model, "X"), [format!("n@{outer}"), "n@1".to_owned()]);
}

#[test]
fn payload_types_are_inferred_in_any_order() {
    let parts = ["x?(v).y!(v * 2).0", "y?(w).R(w + 1)", "x!(1).0", "x!(0.5).0"];
    for first in 0..parts.len() {
        let mut parts = parts;
        parts.rotate_left(first);
        let text = |ty| format!("proc R(r: {ty}) = 0 system = new x, y in {}", parts.join(" | "));
        assert!(!format!("{:?}", model(&text("real")).terms).contains("payload: [Expr { kind: Value(Int"));
        assert!(try_model(&text("int")).is_err());
    }
}

#[test]
fn channels_can_carry_channels_like_themselves() {
    model("system = new x in x!(x).0 | x?(y).y!(y).0");
    model("proc Car(talk: chan, switch: chan) = talk!.Car(talk, switch) + switch?(t, s).Car(t, s)");
    assert!(try_model("system = new x in x?(y).x!([y]).0").is_err());
}

#[test]
fn a_pattern_lists_its_own_nodes_and_those_they_differ_from() {
    let model = model(
        "node N edge E(N -> N) rule R(p: N, q: N) = keep E(p, a) where exists(E(a, b)) unless E(c, q) -> match keep N(d) -> 0",
    );
    let lists =
        |pattern: &Pattern| format!("{} / {}", names(&pattern.nodes).concat(), names(&pattern.matched).concat());
    let Subject::Facts(query) = &model.queries[0].subject else { panic!() };
    let rule = &model.matches[0].pattern;
    let next = &model.matches[1].pattern;
    assert_eq!([rule, query, &rule.unless[0], next].map(lists), ["a / p", "b / pa", "c / paq", "d / "]);
}

#[test]
fn an_observable_over_facts_is_written_out_in_a_rule_with_slots_of_its_own() {
    let model = model("token A(n: int) observe all = total(n for A(n)) rule R = take A(n) where n < all -> 0");
    let Some(ExprKind::Binary(_, sides)) = model.matches[0].pattern.condition.as_ref().map(|c| &c.kind) else {
        panic!()
    };
    let ExprKind::Query(query) = sides[1].kind else { panic!() };
    let Tally::Total { value: Expr { kind: ExprKind::Var(var), .. }, .. } = &model[query].tally else { panic!() };
    assert_eq!(var.slot, 1);
}

#[test]
fn a_counted_call_compares_with_an_action_that_the_model_has() {
    let model = model("proc C(a: action, b: action) = a.b.0 system = C(put, get) observe o = count(C(put, other))");
    let Subject::Calls { args, .. } = &model.queries[0].subject else { panic!() };
    assert!(matches!(args[..], [Arg::Equal(_), Arg::Bind(_)]));
}

#[test]
fn throughputs_count_each_thing_once() {
    let model = model(
        "chan x rule R = @ 1 -> a(1).0 measure m = throughput(a) + throughput(a(1)) + throughput(x) + throughput(R)
         measure again = throughput(a) / m",
    );
    let action = |payload| Counter::Action("a".into(), payload);
    let expected =
        [action(None), action(Some(vec![Value::Int(1)])), Counter::Channel(ChannelId(0)), Counter::Rule(ProcId(0))];
    assert_eq!(model.counters, expected);
}

#[test]
fn default_observables_count_tokens_nodes_and_sequential_definitions() {
    let text = "import \"std/buffers\" token T node N edge E(N -> N) rule R = take T -> 0
                proc Seq = a.(Seq | Seq) proc Both = Seq | Seq proc Maybe(n: int) = if n > 0 then Both else 0
                proc Server = replicate a.0 proc Done = 0 system = Cell(put, get)";
    let request = Request { default_observables: true, ..Request::default() };
    let observed = |text: &str| {
        let model = checked(&mut Sources::default(), text, &request).unwrap().model;
        model.observables.iter().map(|observable| observable.name.to_string()).collect::<Vec<_>>()
    };
    assert_eq!(observed(text), ["T", "N", "Seq", "Done", "Cell"]);
    assert_eq!(observed(&format!("{text} observe T = count(T)")), ["T"]);
}

#[test]
fn correct_models_get_no_warning() {
    for text in [
        "proc C(a: action) = a.0 system = hide go in C(go) |[go]| go.0",
        "system = (rename a -> b in a.0) |[b]| b.0",
        "system = \"a(1)\".0 |[a]| a(1).0",
        "chan c(action) system = c!(go).0 | (c?(a).a.0 |[go]| go.0)",
        "proc Go = go.0 proc Run(p: proc()) = p system = Run(Go) |[go]| Go",
        "chan x proc In(c: chan) = c?.0 system = x!.0 | In(x)",
        "proc In = a?.0 system = new a in a!.0 | In",
        "const grid = [1,2,3, 4,5,6] system = open!.0",
        "proc P(n: int) = if n > 0 then P(n - 1) else 0",
    ] {
        assert_eq!(checked(&mut Sources::default(), text, &Request::default()).unwrap().warnings, [], "{text}");
    }
}

#[test]
fn each_module_is_taken_once_and_without_its_system() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("lib")).unwrap();
    let main = "import \"lib/left.imc\" import \"lib/right\" const main = 1 system = Left";
    for (name, text) in [
        ("main.imc", main),
        ("lib/left.imc", "import \"base.imc\" proc Left = Base system = 0 observe o = 1 horizon 1"),
        ("lib/right.imc", "import \"../lib/base.imc\" import \"../main.imc\" assert strong(0, a.0)"),
        ("lib/base.imc", "import \"left.imc\" proc Base = (main).0"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut program = Program::default();
    program.include(&mut Sources::default(), "main.imc", main, Some(folder.path()), &Disk).unwrap();
    let model = check(&program, &Request::default()).unwrap().model;
    assert_eq!(model.procs.iter().map(|proc| &*proc.name).collect::<Vec<_>>(), ["Left", "Base", "system"]);
    assert!(model.observables.is_empty() && model.assertions.is_empty() && model.horizon.is_none());
}

#[test]
fn a_users_name_hides_a_standard_one_but_does_not_reach_into_its_module() {
    let model = model("import \"std/buffers\" proc Cell = 0 system = Cell");
    let callee = |caller: &str| {
        let written_in = model.terms.iter().filter(|term| &*model[term.owner].name == caller);
        let cell = |term: &Term| match term.kind {
            TermKind::Call { proc, .. } if &*model[proc].name == "Cell" => Some(model[proc].written),
            _ => None,
        };
        written_in.filter_map(cell).next()
    };
    assert_eq!([callee("system"), callee("Pipeline")], [Some(0), Some(2)]);
}

#[test]
fn added_declarations_replace_earlier_ones() {
    let mut sources = Sources::default();
    let first = Program::parse(&mut sources, "first", "proc P = a.0 const P = 1 system = P", &Disk).unwrap();
    let added = syntax::parse_file(&mut sources, "second", "token P system = 2 of P").unwrap();
    let second = first.with(&mut sources, added, &Disk).unwrap();
    assert_eq!(syntax::print_file(second.declarations()), "const P = 1\n\ntoken P\n\nsystem = 2 of P\n");
}

#[test]
fn requested_terms_and_conditions_are_checked_with_the_program() {
    let mut sources = Sources::default();
    let request = Request {
        terms: syntax::parse_terms(&mut sources, "terms", "P, new a in P").unwrap(),
        conditions: vec![syntax::parse_expr(&mut sources, "until", "deadlock + n > 1").unwrap()],
        ..Request::default()
    };
    let checked = checked(&mut sources, "proc P = a!.0 observe n = count(P)", &request).unwrap();
    assert_eq!((checked.terms.len(), checked.conditions.len()), (2, 1));
    assert_eq!(calls(&checked.model, "P"), ["Port(\"a\")", "a@0"]);
}
