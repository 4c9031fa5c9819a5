//! MathML as our expressions. Functions, assignment rules and the rates of reactions are written out where they are used.

use super::Fallible;
use super::document::{local_key, real, refused};
use super::state::Lowering;
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, join};
use crate::import::xml::Element;
use crate::limits;
use crate::syntax::BinaryOp::{self, *};
use crate::syntax::{DeclarationKind, Expr, ExprKind};

/// As SBML level 3 fixes it.
const AVOGADRO: f64 = 6.02214179e23;

/// When a formula is worked out.
#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Start,
    /// In a rate, a condition or an observable.
    Now,
    /// After a match that has bound the registers.
    Matched,
}

/// A function, a rule or a law that is being written out.
struct Scope<'s, 'a> {
    id: &'s str,
    /// Each is translated in the `outer` scope, as often as it is used.
    arguments: Vec<(String, Element<'a>)>,
    outer: Option<&'s Scope<'s, 'a>>,
    depth: usize,
}

/// SBML lets a number stand for a truth value, and the other way round.
enum Value {
    Number(Expr),
    Truth(Expr),
}

impl Value {
    fn number(self) -> Expr {
        match self {
            Self::Number(number) => number,
            Self::Truth(truth) => {
                let at = At(truth.span);
                at.choose(truth, at.real(1.0), at.real(0.0))
            }
        }
    }

    fn truth(self) -> Expr {
        match self {
            Self::Truth(truth) => truth,
            Self::Number(number) => {
                let zero = At(number.span).int(0);
                Expr::binary(Ne, number, zero)
            }
        }
    }
}

impl<'s, 'a> Scope<'s, 'a> {
    fn of(id: &'s str) -> Self {
        Self { id, arguments: Vec::new(), outer: None, depth: 0 }
    }

    fn inside(&'s self, id: &'s str, arguments: Vec<(String, Element<'a>)>, at: At) -> Fallible<Self> {
        if std::iter::successors(Some(self), |scope| scope.outer).any(|scope| scope.id == id) {
            return Err(Diagnostic::error(format!("`{id}` is defined by itself")).at(at.0));
        } else if self.depth == limits::NESTING {
            let message = format!("rules and functions use each other more than {} deep", limits::NESTING);
            return Err(Diagnostic::error(message).at(at.0));
        }
        Ok(Self { id, arguments, outer: Some(self), depth: self.depth + 1 })
    }
}

/// The expression in a `semantics`, which only adds annotations.
fn bare(element: Element) -> Element {
    element.children().next().filter(|_| element.name() == "semantics").map_or(element, bare)
}

fn malformed(element: Element) -> Diagnostic {
    Diagnostic::error(format!("this `{}` does not have the parts that it needs", element.name())).at(element.span())
}

fn literal(element: Element) -> Fallible<f64> {
    if let Some(base) = element.attribute("base").filter(|base| base.text != "10") {
        return Err(refused("numbers in another base than 10", base.span));
    }
    let kind = element.attribute("type").map(|kind| kind.text);
    let number = match (kind.as_deref(), &element.texts()[..]) {
        (None | Some("real" | "integer"), [number]) => real(number)?,
        (Some("e-notation"), [mantissa, exponent]) => {
            format!("{}e{}", real(mantissa)?, real(exponent)?).parse().map_err(|_| malformed(element))?
        }
        (Some("rational"), [numerator, denominator]) => real(numerator)? / real(denominator)?,
        _ => return Err(malformed(element)),
    };
    number.is_finite().then_some(number).ok_or_else(|| Diagnostic::error("this is no finite number").at(element.span()))
}

/// The last part of the URL of a `csymbol`, whose text means nothing.
fn meaning(symbol: Element) -> Fallible<String> {
    let url = symbol.required("definitionURL")?;
    let name = url.text.strip_prefix("http://www.sbml.org/sbml/symbols/");
    name.map(str::to_owned).ok_or_else(|| Diagnostic::error("this is no symbol of SBML").at(url.span))
}

/// One whose base is real, as an `int` to a negative power is an error.
fn power(base: Expr, exponent: Expr) -> Expr {
    let is_real = |expr: &Expr| matches!(expr.kind, ExprKind::Real(_) | ExprKind::Binary(Div, _));
    let one = At(base.span).real(1.0);
    Expr::binary(Pow, if is_real(&base) || is_real(&exponent) { base } else { Expr::binary(Mul, one, base) }, exponent)
}

impl<'a> Lowering<'_, 'a> {
    pub fn number(&mut self, formula: Element<'a>, moment: Moment) -> Fallible<Expr> {
        self.moment = moment;
        self.value(formula, &Scope::of("")).map(Value::number)
    }

    pub fn condition(&mut self, formula: Element<'a>) -> Fallible<Expr> {
        self.moment = Moment::Now;
        self.value(formula, &Scope::of("")).map(Value::truth)
    }

    /// The law of a reaction, whose local parameters hide others.
    pub fn law(&mut self, reaction: &str, formula: Element<'a>) -> Fallible<Expr> {
        self.moment = Moment::Now;
        self.value(formula, &Scope::of(reaction)).map(Value::number)
    }

    pub fn spend_terms(&mut self, terms: usize, at: At) -> Fallible<()> {
        let message = || format!("the formulas have more than {} terms once they are written out", limits::SBML_TERMS);
        self.terms = self.terms.checked_sub(terms).ok_or_else(|| Diagnostic::error(message()).at(at.0))?;
        Ok(())
    }

    fn value(&mut self, element: Element<'a>, scope: &Scope<'_, 'a>) -> Fallible<Value> {
        let element = bare(element);
        let at = At(element.span());
        self.spend_terms(1, at)?;
        let number = match element.name() {
            "cn" => at.real(literal(element)?),
            "ci" => return limits::deeper(|| self.name(element, scope)),
            "apply" => return limits::deeper(|| self.apply(element, scope)),
            "piecewise" => limits::deeper(|| self.piecewise(element, scope))?,
            "true" | "false" => return Ok(Value::Truth(at.bool(element.name() == "true"))),
            "pi" => at.call("pi", Vec::new()),
            "exponentiale" => at.real(std::f64::consts::E),
            "csymbol" => match &*meaning(element)? {
                "time" if self.moment == Moment::Start => at.real(0.0),
                "time" => {
                    self.reads_time = true;
                    at.call("now", Vec::new())
                }
                "avogadro" => at.real(AVOGADRO),
                other => return Err(refused(&format!("formulas with `{other}`"), at.0)),
            },
            other => return Err(refused(&format!("formulas with `{other}`"), at.0)),
        };
        Ok(Value::Number(number))
    }

    fn name(&mut self, element: Element<'a>, scope: &Scope<'_, 'a>) -> Fallible<Value> {
        let id = element.text().ok_or_else(|| malformed(element))?;
        if let (Some((_, argument)), Some(outer)) = (scope.arguments.iter().find(|it| it.0 == id.text), scope.outer) {
            return self.value(*argument, outer);
        }
        let (document, at) = (self.document, At(id.span));
        let index =
            document.symbols.get_index_of(&local_key(scope.id, &id.text)).map_or_else(|| document.find(&id), Ok)?;
        if let Some(rule) = document.symbols[index].rule {
            return self.value(rule, &scope.inside(&id.text, Vec::new(), at)?);
        }
        let amount = self.amount(index, at)?;
        Ok(Value::Number(match self.divisor(index, at)? {
            Some(size) => Expr::binary(Div, amount, size),
            None => amount,
        }))
    }

    fn piecewise(&mut self, element: Element<'a>, scope: &Scope<'_, 'a>) -> Fallible<Expr> {
        let mut rest: Option<Expr> = None;
        for piece in element.children().rev() {
            let at = At(piece.span());
            rest = Some(match (piece.name(), &piece.children().collect::<Vec<_>>()[..], rest) {
                ("otherwise", &[value], None) => self.value(value, scope)?.number(),
                ("piece", &[value, condition], rest) => {
                    let (value, condition) =
                        (self.value(value, scope)?.number(), self.value(condition, scope)?.truth());
                    let fault = || at.text("no piece of this `piecewise` applies".into());
                    match rest {
                        Some(rest) => at.choose(condition, value, rest),
                        None => at.choose(at.call("require", vec![condition, fault()]), value, at.real(0.0)),
                    }
                }
                _ => return Err(malformed(element)),
            });
        }
        rest.ok_or_else(|| malformed(element))
    }

    fn call(&mut self, function: Element<'a>, operands: &[Element<'a>], scope: &Scope<'_, 'a>) -> Fallible<Value> {
        let id = function.text().ok_or_else(|| malformed(function))?;
        let unknown = || Diagnostic::error(format!("there is no function `{}`", id.text)).at(id.span);
        let lambda = bare(*self.document.functions.get(&id.text).ok_or_else(unknown)?);
        let parts: Vec<Element> = lambda.children().collect();
        let (body, parameters) =
            parts.split_last().filter(|_| lambda.name() == "lambda").ok_or_else(|| malformed(lambda))?;
        if parameters.len() != operands.len() {
            let message = format!("`{}` takes {} arguments, and gets {}", id.text, parameters.len(), operands.len());
            return Err(Diagnostic::error(message).at(id.span));
        }
        let name = |bound: &Element| Some(bare(bound.children().next()?).text()?.text);
        let names = parameters.iter().map(|bound| name(bound).ok_or_else(|| malformed(*bound)));
        let arguments = names.zip(operands).map(|(name, operand)| Ok((name?, *operand))).collect::<Fallible<_>>()?;
        self.value(*body, &scope.inside(&id.text, arguments, At(id.span))?)
    }

    fn apply(&mut self, element: Element<'a>, scope: &Scope<'_, 'a>) -> Fallible<Value> {
        let parts: Vec<Element> = element.children().collect();
        let (&operator, operands) = parts.split_first().ok_or_else(|| malformed(element))?;
        let at = At(element.span());
        let relations = [("eq", Eq), ("neq", Ne), ("lt", Lt), ("leq", Le), ("gt", Gt), ("geq", Ge)];
        match operator.name() {
            "ci" => self.call(operator, operands, scope),
            "csymbol" => Err(refused(&format!("formulas with `{}`", meaning(operator)?), operator.span())),
            name @ ("and" | "or" | "xor" | "not" | "implies") => {
                let truths = operands.iter().map(|&operand| self.value(operand, scope).map(Value::truth));
                logic(name, truths.collect::<Fallible<_>>()?, at).map(Value::Truth).ok_or_else(|| malformed(element))
            }
            name => match relations.into_iter().find(|relation| relation.0 == name) {
                Some((_, relation)) => {
                    let chain = self.chain(relation, operands, scope)?;
                    chain.map(Value::Truth).ok_or_else(|| malformed(element))
                }
                None => self.arithmetic(element, operator, operands, scope).map(Value::Number),
            },
        }
    }

    fn chain(&mut self, relation: BinaryOp, operands: &[Element<'a>], scope: &Scope<'_, 'a>) -> Fallible<Option<Expr>> {
        let link = |pair: &[Element<'a>]| {
            Ok(Expr::binary(relation, self.value(pair[0], scope)?.number(), self.value(pair[1], scope)?.number()))
        };
        Ok(join(And, operands.windows(2).map(link).collect::<Fallible<Vec<_>>>()?))
    }

    fn arithmetic(
        &mut self,
        whole: Element<'a>,
        operator: Element<'a>,
        operands: &[Element<'a>],
        scope: &Scope<'_, 'a>,
    ) -> Fallible<Expr> {
        let (at, name) = (At(whole.span()), operator.name());
        let factorial = (name == "factorial").then(|| self.factorial_function(at));
        let mut number = |operand: Element<'a>| self.value(operand, scope).map(Value::number);
        let qualifier = |it: Element<'a>| it.children().next().ok_or_else(|| malformed(it));
        let of = |function: &str, operand: Expr| at.call(function, vec![operand]);
        let inverse = |value: Expr| Expr::binary(Div, at.real(1.0), value);
        Ok(match (name, operands) {
            ("plus" | "times", _) => {
                let (op, neutral) = if name == "plus" { (Add, 0.0) } else { (Mul, 1.0) };
                let operands = operands.iter().copied().map(number).collect::<Fallible<Vec<_>>>()?;
                join(op, operands).unwrap_or_else(|| at.real(neutral))
            }
            ("min" | "max", &[x]) => number(x)?,
            ("min" | "max", [_, ..]) => at.call(name, operands.iter().copied().map(number).collect::<Fallible<_>>()?),
            ("minus", &[x]) => at.negate(number(x)?),
            ("minus", &[x, y]) => Expr::binary(Sub, number(x)?, number(y)?),
            ("divide", &[x, y]) => Expr::binary(Div, number(x)?, number(y)?),
            ("power", &[x, y]) => power(number(x)?, number(y)?),
            ("quotient", &[x, y]) => of("trunc", Expr::binary(Div, number(x)?, number(y)?)),
            ("rem", &[x, y]) => {
                let quotient = of("trunc", Expr::binary(Div, number(x)?, number(y)?));
                Expr::binary(Sub, number(x)?, Expr::binary(Mul, quotient, number(y)?))
            }
            ("root", &[x]) => of("sqrt", number(x)?),
            ("root", &[n, x]) if n.name() == "degree" => power(number(x)?, inverse(number(qualifier(n)?)?)),
            ("log", &[x]) => of("log10", number(x)?),
            ("log", &[base, x]) if base.name() == "logbase" => {
                Expr::binary(Div, of("log10", number(x)?), of("log10", number(qualifier(base)?)?))
            }
            ("abs" | "exp" | "ln" | "floor" | "sin" | "cos" | "tan", &[x]) => of(name, number(x)?),
            ("ceiling", &[x]) => of("ceil", number(x)?),
            ("factorial", &[x]) => of(&factorial.unwrap_or_default(), number(x)?),
            ("sec", &[x]) => inverse(of("cos", number(x)?)),
            ("csc", &[x]) => inverse(of("sin", number(x)?)),
            ("cot", &[x]) => inverse(of("tan", number(x)?)),
            ("sinh" | "cosh", &[x]) => {
                let (up, down) = (of("exp", number(x)?), of("exp", at.negate(number(x)?)));
                Expr::binary(Div, Expr::binary(if name == "sinh" { Sub } else { Add }, up, down), at.real(2.0))
            }
            ("tanh", &[x]) => {
                let growth = of("exp", Expr::binary(Mul, at.real(2.0), number(x)?));
                let gap = Expr::binary(Div, at.real(2.0), Expr::binary(Add, growth, at.real(1.0)));
                Expr::binary(Sub, at.real(1.0), gap)
            }
            _ => {
                let message = format!("`{name}` with {} operands is not read", operands.len());
                return Err(Diagnostic::error(message).at(operator.span()));
            }
        })
    }

    /// Declares it when it is first needed.
    fn factorial_function(&mut self, at: At) -> String {
        let declare = || {
            let (name, n) = (self.values.fresh("factorial"), self.values.fresh("n"));
            let rest = at.call(&name, vec![Expr::binary(Sub, at.var(&n), at.real(1.0))]);
            let fault = at.text("only a whole number from 0 up has a factorial".into());
            let goes_on = at.call("require", vec![Expr::binary(Ge, at.var(&n), at.int(0)), fault]);
            let goes_on = Expr::binary(And, goes_on, Expr::binary(Gt, at.var(&n), at.int(0)));
            let body = at.choose(goes_on, Expr::binary(Mul, at.var(&n), rest), at.real(1.0));
            let (params, result) = (vec![at.param(&n, "real")], at.var("real"));
            self.declarations.push(at.declare(DeclarationKind::Function {
                name: at.name(&name),
                params,
                result,
                body,
            }));
            name
        };
        self.factorial.get_or_insert_with(declare).clone()
    }
}

fn logic(operator: &str, mut operands: Vec<Expr>, at: At) -> Option<Expr> {
    match (operator, operands.len()) {
        ("and", _) => Some(join(And, operands).unwrap_or_else(|| at.bool(true))),
        ("or", _) => Some(join(Or, operands).unwrap_or_else(|| at.bool(false))),
        ("xor", _) => Some(join(Ne, operands).unwrap_or_else(|| at.bool(false))),
        ("not", 1) => Some(at.not(operands.remove(0))),
        ("implies", 2) => Some(Expr::binary(Or, at.not(operands.remove(0)), operands.remove(0))),
        _ => None,
    }
}
