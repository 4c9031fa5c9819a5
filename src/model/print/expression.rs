//! Expressions and values as text.

use super::Printer;
use crate::limits;
use crate::model::{BinaryOp, Builtin, Destructure, Expr, ExprKind, INDEXED, TimeRead, Value};

const LOOSEST: u8 = 0;
const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SUM: u8 = 5;
const NEGATION: u8 = 7;
const ATOM: u8 = 10;

/// An operator's sign and how tightly it binds.
fn sign(op: BinaryOp) -> (&'static str, u8) {
    use BinaryOp::*;
    match op {
        Or => (" or ", 1),
        And => (" and ", 2),
        Eq => (" == ", COMPARISON),
        Ne => (" != ", COMPARISON),
        Lt => (" < ", COMPARISON),
        Le => (" <= ", COMPARISON),
        Gt => (" > ", COMPARISON),
        Ge => (" >= ", COMPARISON),
        Add => (" + ", SUM),
        Sub => (" - ", SUM),
        Concat => (" ++ ", SUM),
        Mul => (" * ", 6),
        Div => (" / ", 6),
        Rem => (" % ", 6),
        Pow => (" ^ ", 8),
        Index => ("[", 9),
    }
}

fn is_identifier(text: &str) -> bool {
    let mut letters = text.trim_end_matches('\'').chars();
    letters.next().is_some_and(|first| first == '_' || unicode_ident::is_xid_start(first))
        && letters.all(unicode_ident::is_xid_continue)
}

impl Printer<'_> {
    pub fn value(&mut self, value: &Value) {
        self.mention(value);
        match value {
            Value::Name(name) => self.write(&(self.spell)(*name)),
            Value::Action(text) | Value::Port(text) if !is_identifier(text) => self.write(&crate::syntax::quote(text)),
            Value::List(items) => {
                self.write("[");
                self.list(items.iter(), ", ", Self::value);
                self.write("]");
            }
            Value::Data(data) if &*data.0 == INDEXED => {
                self.value(&data.1[0]);
                self.applied("", &data.1[1..]);
            }
            Value::Data(data) if !data.1.is_empty() => self.applied(&data.0, &data.1),
            _ => self.write(&self.model.show(value)),
        }
    }

    /// Writes `name`, or `name(1, 2)`.
    pub fn applied(&mut self, name: &str, values: &[Value]) {
        self.write(name);
        limits::deeper(|| self.bracketed(!values.is_empty(), |p| p.list(values, ", ", Self::value)));
    }

    pub(super) fn expr(&mut self, expr: &Expr) {
        self.nested(expr, LOOSEST);
    }

    /// Writes an expression where only a name, a literal or brackets can stand.
    pub(super) fn operand(&mut self, expr: &Expr) {
        self.nested(expr, ATOM);
    }

    pub(super) fn around(&mut self, before: &str, expr: &Expr, after: &str) {
        self.write(before);
        self.expr(expr);
        self.write(after);
    }

    pub(super) fn arguments(&mut self, args: &[Expr]) {
        self.bracketed(!args.is_empty(), |p| p.list(args, ", ", Self::expr));
    }

    /// The value of an expression that uses variables, if they all have values and it is quick to find.
    pub(super) fn known(&mut self, expr: &Expr) -> Option<Value> {
        let mut variable = false;
        let mut plain = true;
        expr.walk(&mut |part| match &part.kind {
            ExprKind::Var(var) => (variable, plain) = (true, plain && *self.frame.get(var) != Value::Unset),
            ExprKind::Call(..) | ExprKind::Query(_) | ExprKind::Time(..) | ExprKind::Builtin(Builtin::Range, _) => {
                plain = false
            }
            _ => {}
        });
        if variable && plain { self.model.eval(expr, &mut self.frame).ok() } else { None }
    }

    fn nested(&mut self, expr: &Expr, place: u8) {
        if self.is_full() {
            return;
        }
        if let Some(value) = self.known(expr) {
            return self.literal(&value, place);
        }
        limits::deeper(|| match &expr.kind {
            ExprKind::Value(value) => self.literal(value, place),
            ExprKind::Const(id) => {
                self.mention(&self.model[*id].value);
                self.write(&self.model[*id].name);
            }
            ExprKind::Var(var) => self.write(&var.name),
            ExprKind::Binary(op, sides) => self.binary(*op, sides, place),
            ExprKind::If(parts) => self.bracketed(place > LOOSEST, |p| {
                p.around("if ", &parts[0], " then ");
                p.around("", &parts[1], " else ");
                p.expr(&parts[2]);
            }),
            ExprKind::Builtin(builtin, args) => self.builtin(builtin, args, place),
            ExprKind::Call(id, args) => {
                self.write(&self.model[*id].name);
                let written = &args[..args.len() - usize::from(self.model[*id].reads_time)];
                self.bracketed(true, |p| p.list(written, ", ", Self::expr));
            }
            ExprKind::Time(read, args) => self.time(*read, args, expr, place),
            ExprKind::Convert(_, inner) => self.nested(inner, place),
            ExprKind::Query(id) => self.query(*id),
            ExprKind::Observable(id) => self.write(&self.model[*id].name),
            ExprKind::Deadlock => self.write("deadlock"),
            ExprKind::Basic(_) => self.write("…"),
        });
    }

    fn time(&mut self, read: TimeRead, args: &[Expr], whole: &Expr, place: u8) {
        let now = Expr { kind: ExprKind::Time(TimeRead::Now, Vec::new()), span: whole.span };
        match read {
            TimeRead::Now => self.write("now()"),
            TimeRead::Remaining => self.around("remaining(", &args[0], ")"),
            TimeRead::Comparison(op) => self.binary(op, &[now, args[0].clone()], place),
            TimeRead::Rate(function) => {
                let mut written = self.model[function].body.clone();
                written.rewrite(&mut |part| {
                    let ExprKind::Var(var) = &part.kind else { return false };
                    *part = args.get(var.slot as usize).unwrap_or(&now).clone();
                    true
                });
                self.nested(&written, place);
            }
        }
    }

    fn literal(&mut self, value: &Value, place: u8) {
        let compound = match value {
            Value::Dist(dist) => dist.scale != 1.0 || dist.shift != 0.0,
            number => number.real() < 0.0,
        };
        self.bracketed(compound && place > SUM, |p| p.value(value));
    }

    fn binary(&mut self, op: BinaryOp, [left, right]: &[Expr; 2], place: u8) {
        let (sign, level) = sign(op);
        self.bracketed(level < place, |p| {
            p.nested(left, level + u8::from(level == COMPARISON || op == BinaryOp::Pow));
            match op {
                BinaryOp::Index => p.around(sign, right, "]"),
                _ => {
                    p.write(sign);
                    p.nested(right, level + 1);
                }
            }
        });
    }

    fn builtin(&mut self, builtin: &Builtin, args: &[Expr], place: u8) {
        let mut unary = |sign: &str, level: u8| {
            self.bracketed(level < place, |p| {
                p.write(sign);
                p.nested(&args[0], level + 1);
            });
        };
        let name = match builtin {
            Builtin::Not => return unary("not ", NOT),
            Builtin::Negate => return unary("-", NEGATION),
            Builtin::Range => return self.bracketed(place > LOOSEST, |p| p.list(args, "..", Self::operand)),
            Builtin::List => {
                self.write("[");
                self.list(args, ", ", Self::expr);
                return self.write("]");
            }
            Builtin::Construct(name) if &**name == INDEXED => {
                self.operand(&args[0]);
                return self.arguments(&args[1..]);
            }
            Builtin::Within(_) => return self.nested(&args[0], place),
            Builtin::SumsToOne => "sums_to_one".to_owned(),
            Builtin::Pi => return self.write("pi()"),
            Builtin::Construct(name) => name.to_string(),
            Builtin::Dist(kind) => kind.name().to_owned(),
            function => format!("{function:?}").to_lowercase(),
        };
        self.write(&name);
        self.arguments(args);
    }

    pub(super) fn shape(&mut self, shape: &Destructure) {
        match shape {
            Destructure::Any => self.write("_"),
            Destructure::Bind(var) => {
                self.unset(var);
                self.write(&var.name);
            }
            Destructure::Equal(expr) => self.expr(expr),
            Destructure::Data(name, fields) => {
                self.write(name);
                self.bracketed(name.is_empty() || !fields.is_empty(), |p| p.list(fields, ", ", Self::shape));
            }
            Destructure::List(first, rest) => {
                self.write("[");
                self.list(first, ", ", Self::shape);
                self.write("]");
                if let Some(rest) = rest {
                    self.write(" ++ ");
                    self.shape(rest);
                }
            }
        }
    }
}
