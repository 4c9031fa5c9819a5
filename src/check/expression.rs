//! The types of expressions.

use super::types::{Type, TypeForm};
use super::{Checker, TypedExpr, counted};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Builtin, Expr, ExprKind, Value};
use crate::syntax::{self, ExprKind as Written, Name};

/// Stands where there was an error or a stall. A model that holds one is never used.
pub fn placeholder() -> Expr {
    literal(Value::Unset, Span::default())
}

pub fn literal(value: Value, span: Span) -> Expr {
    Expr { kind: ExprKind::Value(value), span }
}

pub fn builtin(function: Builtin, args: Vec<Expr>, span: Span) -> Expr {
    Expr { kind: ExprKind::Builtin(function, args), span }
}

impl Checker<'_> {
    /// An expression and its type. The `hint` is the type that its place wants: it makes an unbound name an action or
    /// a port, and gives the parts of a list or tuple their types.
    pub(super) fn infer(&mut self, expr: &syntax::Expr, hint: Option<Type>) -> TypedExpr {
        let hint = hint.map(|ty| self.types.find(ty));
        let typed = self.nested(expr.span, |checker| checker.infer_here(expr, hint));
        let (mut checked, ty) = typed.unwrap_or((placeholder(), Type::ERROR));
        checked.span = expr.span;
        (checked, self.types.find(ty))
    }

    fn infer_here(&mut self, expr: &syntax::Expr, hint: Option<Type>) -> TypedExpr {
        let span = expr.span;
        match &expr.kind {
            Written::Int(n) => (literal(Value::Int(*n), span), Type::INT),
            Written::Real(x) => (literal(Value::Real(*x), span), Type::REAL),
            Written::Bool(b) => (literal(Value::Bool(*b), span), Type::BOOL),
            Written::Text(text) if hint == Some(Type::ACTION) => self.action_value(text, span),
            Written::Text(text) => (literal(Value::Str(text.clone()), span), Type::STRING),
            Written::Tau => self.action_value(&"tau".into(), span),
            Written::Name(name) => self.reference(name, hint),
            Written::Call(name, args) => self.call(name, args, hint, span),
            Written::Query(query) => self.query(&query.name, query.value.as_ref(), &query.pattern, span),
            Written::List(items) => self.list(items, hint, span),
            Written::Tuple(fields) => self.tuple(fields, hint, span),
            Written::Range(ends) => {
                let ends = ends.iter().map(|end| self.expect(end, Type::INT)).collect();
                (builtin(Builtin::Range, ends, span), self.types.add(TypeForm::List(Type::INT)))
            }
            Written::Not(inner) => (builtin(Builtin::Not, vec![self.expect(inner, Type::BOOL)], span), Type::BOOL),
            Written::Modal(..) => self.fail(super::formula::misplaced("a modal operator", span)),
            Written::Negate(inner) => {
                let (inner, ty) = self.number(inner);
                (builtin(Builtin::Negate, vec![inner], span), ty)
            }
            Written::Binary(op, sides) => self.binary(*op, sides, hint, span),
            Written::If(parts) => {
                let condition = self.expect(&parts[0], Type::BOOL);
                let branches = self.pair(&parts[1], &parts[2], hint);
                let (branches, ty) = self.alike(branches.into());
                match <[Expr; 2]>::try_from(branches) {
                    Ok([yes, no]) => (Expr { kind: ExprKind::If(Box::new([condition, yes, no])), span }, ty),
                    Err(_) => (placeholder(), ty),
                }
            }
        }
    }

    /// Two expressions that should agree. Without a hint, either can show that the other is an action or a port.
    pub(super) fn pair(&mut self, left: &syntax::Expr, right: &syntax::Expr, hint: Option<Type>) -> [TypedExpr; 2] {
        let needs_hint = match &left.kind {
            Written::Name(name) => !self.is_bound(name),
            kind => matches!(kind, Written::Text(_)),
        };
        let (first, second) = if needs_hint { (right, left) } else { (left, right) };
        let first = self.infer(first, hint);
        // The hint of a list would force its elements, and `[1] == [0.5]` is no error.
        let is_name = matches!(second.kind, Written::Name(_) | Written::Text(_));
        let second = self.infer(second, hint.or(is_name.then_some(first.1)));
        if needs_hint { [second, first] } else { [first, second] }
    }

    fn list(&mut self, items: &[syntax::Expr], hint: Option<Type>, span: Span) -> TypedExpr {
        self.suspect_decimal_commas(items);
        let (items, element) = match hint.map(|ty| self.types.form(ty)) {
            Some(TypeForm::List(element)) if !self.types.is_unknown(element) => {
                (items.iter().map(|item| self.expect(item, element)).collect(), element)
            }
            _ => {
                let hint = hint.filter(|&ty| ty == Type::ERROR);
                let items = items.iter().map(|item| self.infer(item, hint)).collect();
                self.alike(items)
            }
        };
        (builtin(Builtin::List, items, span), self.types.add(TypeForm::List(element)))
    }

    fn tuple(&mut self, fields: &[syntax::Expr], hint: Option<Type>, span: Span) -> TypedExpr {
        let (fields, types): (_, Vec<_>) = match hint.map(|ty| self.types.form(ty)) {
            Some(TypeForm::Tuple(types)) if types.len() == fields.len() => {
                fields.iter().zip(&*types).map(|(field, &ty)| (self.expect(field, ty), ty)).unzip()
            }
            _ => fields.iter().map(|field| self.infer(field, hint.filter(|&ty| ty == Type::ERROR))).unzip(),
        };
        (builtin(Builtin::Construct("".into()), fields, span), self.types.add(TypeForm::Tuple(types.into())))
    }

    /// The arguments of `name`, whose parameters have these types.
    pub(super) fn arguments(&mut self, name: &Name, args: &[syntax::Expr], types: &[Type], span: Span) -> Vec<Expr> {
        if args.len() != types.len() {
            self.report(self.wrong_count(name, args, types, span));
            return self.unchecked(args);
        }
        args.iter().zip(types).map(|(arg, &ty)| self.expect(arg, ty)).collect()
    }

    /// Looks for errors in the arguments of something that had one itself.
    pub(super) fn unchecked(&mut self, args: &[syntax::Expr]) -> Vec<Expr> {
        args.iter().map(|arg| self.expect(arg, Type::ERROR)).collect()
    }

    pub(super) fn wrong_count(&self, name: &Name, args: &[syntax::Expr], types: &[Type], span: Span) -> Diagnostic {
        let given = if args.is_empty() { "none".to_owned() } else { args.len().to_string() };
        let message = format!("`{}` takes {}, but is given {given}", name.text, counted(types.len(), "argument"));
        let error = Diagnostic::error(message).at(span);
        if args.len() > types.len() && args.windows(2).any(|pair| pair[0].looks_decimal_with(&pair[1])) {
            return error.note("a real is written with a point, as in `0.5`");
        }
        match types {
            [] => error,
            _ if types.contains(&Type::ERROR) => error,
            _ => {
                let shown: Vec<_> = types.iter().map(|&ty| self.types.show(ty)).collect();
                error.note(format!("it takes {}", shown.join(", ")))
            }
        }
    }
}
