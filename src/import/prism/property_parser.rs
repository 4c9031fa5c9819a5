//! The syntax of a file of properties.

use super::expressions::binary_operator;
use super::lexer::PrismToken::*;
use super::parser::{PrismParser, Syntax};
use super::tree::*;
use super::{Fallible, unread};
use crate::diagnostic::{Code, Span};
use crate::syntax::{BinaryOp, Name};

const EXTREMES: [(&str, &str); 2] = [("min", "minimum"), ("max", "maximum")];

/// The letters of `P`, `S`, `R`, `T` or `LRA`, and what follows them in the word.
fn query_word(word: &str) -> Option<(&'static str, &str)> {
    let split = |letters: &'static str| Some((letters, word.strip_prefix(letters)?));
    let is_known = |(_, rest): &(&str, &str)| ["", "min", "max", "minmin", "minmax", "maxmin", "maxmax"].contains(rest);
    ["P", "S", "R", "T", "LRA"].into_iter().filter_map(split).find(is_known)
}

impl<'a> PrismParser<'a> {
    /// Adds them to the model, with the constants, formulas and labels among them.
    pub fn properties(mut self, model: &mut PrismModel) -> Fallible<()> {
        self.note_declared(model);
        self.syntax = Syntax::Property;
        while self.peek(0).is_some() {
            if !self.eat(&[Semicolon]) && !self.definition(model)? {
                model.properties.push(self.property(model.properties.len() + 1)?);
            }
        }
        Ok(())
    }

    fn note_declared(&mut self, model: &PrismModel) {
        let mut names: Vec<&Name> = model.constants.iter().map(|constant| &constant.name).collect();
        names.extend(model.formulas.iter().map(|formula| &formula.0).chain(model.globals.iter().map(|it| &it.name)));
        for module in &model.modules {
            match &module.form {
                ModuleForm::Written(body) => names.extend(body.variables.iter().map(|variable| &variable.name)),
                ModuleForm::Renamed { pairs, .. } => names.extend(pairs.iter().map(|pair| &pair[1])),
            }
        }
        self.declared = names.into_iter().map(|name| name.text.clone()).collect();
        for at in 0..self.input.tokens.len() {
            let declares = matches!(self.word(at), "const" | "int" | "double" | "bool" | "rate" | "prob" | "formula");
            if declares && matches!(self.peek(at + 2), Some(Equal | Semicolon)) {
                self.declared.insert(self.word(at + 1).into());
            }
        }
    }

    fn property(&mut self, number: usize) -> Fallible<PrismProperty> {
        let mut name = Name::new(&number.to_string(), self.here());
        if self.sees(&[Text, Colon]) {
            name = self.quoted()?;
            self.take();
        }
        let first = self.at;
        match self.expression() {
            Err(error) if !matches!(error.code, Code::UnreadMeasure(_)) => Err(error),
            Ok(_) if !matches!(self.peek(0), None | Some(Semicolon)) && !self.starts_line() => {
                Err(self.unexpected("`;` or the end of the line"))
            }
            value => {
                if value.is_err() {
                    self.skip_property(first);
                }
                Ok(PrismProperty { name, value })
            }
        }
    }

    /// Goes on to the first `;` or new line that is outside the brackets of the property.
    fn skip_property(&mut self, first: usize) {
        let fault = std::mem::replace(&mut self.at, first);
        let mut depth = 0;
        while let Some(token) = self.peek(0) {
            if self.at > fault && depth <= 0 && (token == Semicolon || self.starts_line()) {
                return;
            }
            depth += i64::from(matches!(token, Open | OpenSquare | OpenCurly));
            depth -= i64::from(matches!(token, Close | CloseSquare | CloseCurly));
            self.take();
        }
    }

    /// Takes an operand that only a property can have, if one comes next.
    pub fn property_operand(&mut self) -> Fallible<Option<PrismKind>> {
        let word = self.word(0);
        let asks = self.peek(1) == Some(Equal) && self.peek(2) == Some(Question);
        let kind = match (word, self.peek(1)) {
            _ if self.sees(&[Text]) => PrismKind::Label(self.quoted()?),
            _ if self.sees(&[Less, Less]) || self.sees(&[OpenSquare, OpenSquare]) => {
                return Err(unread("the strategy operators of games", self.here()));
            }
            _ if self.declared.contains(word) && !asks => return Ok(None),
            ("multi", Some(Open)) => return Err(unread("multi-objective properties", self.here())),
            ("quantile", Some(Open)) => return Err(unread("quantiles", self.here())),
            ("HOA", _) => return Err(unread("automata in the HOA format", self.here())),
            ("filter", Some(Open)) => self.filter()?,
            ("A" | "E", Some(OpenSquare)) => {
                self.at += 2;
                let path = Box::new(self.within(Syntax::Path, Self::expression)?);
                self.expect(CloseSquare, "`]`")?;
                if word == "A" { PrismKind::ForAll(path) } else { PrismKind::Exists(path) }
            }
            ("X", _) if self.syntax == Syntax::Path => self.temporal(TemporalOperator::Next, None)?,
            ("F", _) if self.syntax == Syntax::Path => self.temporal(TemporalOperator::Finally, None)?,
            ("G", _) if self.syntax == Syntax::Path => self.temporal(TemporalOperator::Globally, None)?,
            _ => return query_word(word).map(|(letters, rest)| self.query(letters, rest)).transpose(),
        };
        Ok(Some(kind))
    }

    pub fn binary_temporal(&mut self, left: PrismExpr) -> Fallible<PrismExpr> {
        let operator = match self.word(0) {
            "U" => TemporalOperator::Until,
            "W" => TemporalOperator::WeakUntil,
            "R" => TemporalOperator::Release,
            _ => return Ok(left),
        };
        let start = left.span;
        let kind = self.temporal(operator, Some(left))?;
        Ok(PrismExpr::new(kind, self.since(start)))
    }

    /// From its letter on.
    fn temporal(&mut self, operator: TemporalOperator, left: Option<PrismExpr>) -> Fallible<PrismKind> {
        self.take();
        let bound = match self.peek(0) {
            Some(OpenCurly | Power) => return Err(unread("bounds on a reward", self.here())),
            Some(OpenSquare) => {
                self.take();
                let from = self.amount()?;
                self.expect(Comma, "`,`")?;
                let bound = TimeBound::Between([from, self.amount()?]);
                self.expect(CloseSquare, "`]`").map(|_| Some(bound))?
            }
            _ => self.relation()?.map(|(op, time)| TimeBound::Compared(op, time)),
        };
        Ok(PrismKind::Temporal(Box::new(Temporal { operator, left, right: self.conditional()?, bound })))
    }

    /// A comparison with a number, such as `<= 5`, if one comes next.
    fn relation(&mut self) -> Fallible<Option<(BinaryOp, PrismExpr)>> {
        let is_a_bound = |op: &BinaryOp| op.is_comparison() && *op != BinaryOp::Ne;
        let Some(op) = self.peek(0).and_then(binary_operator).filter(is_a_bound) else { return Ok(None) };
        self.take();
        Ok(Some((op, self.nested(Self::amount)?)))
    }

    fn query(&mut self, letters: &str, mut extreme: &'a str) -> Fallible<PrismKind> {
        let start = self.take();
        let structure = if letters == "R" { self.reward_structure()? } else { None };
        let word = self.word(0);
        if extreme.is_empty() && (word.starts_with("min") || word.starts_with("max")) {
            extreme = word;
            self.take();
        }
        let extreme = match EXTREMES.iter().find(|entry| entry.0 == extreme) {
            None if !extreme.is_empty() => return Err(unread("the operators of interval models", self.since(start))),
            known => known.map(|entry| entry.1),
        };
        let threshold = match self.eat(&[Equal, Question]) {
            true => None,
            false => Some(self.relation()?.ok_or_else(|| self.unexpected("`=?` or a bound"))?),
        };
        self.expect(OpenSquare, "`[`")?;
        let quantity = self.within(Syntax::Path, |parser| match letters {
            "P" => parser.expression().map(PrismQuantity::Probability),
            "T" => parser.expression().map(PrismQuantity::Time),
            "R" => Ok(PrismQuantity::Reward(structure, parser.horizon()?)),
            _ => parser.expression().map(PrismQuantity::SteadyState),
        })?;
        let filter = self.braced_filter(threshold.is_some())?;
        self.expect(CloseSquare, "`]`")?;
        let query = PrismKind::Query(Box::new(PrismQuery { quantity, extreme, threshold }));
        let Some((operator, states)) = filter else { return Ok(query) };
        let value = PrismExpr::new(query, self.since(start));
        Ok(PrismKind::Filter(Box::new(PrismFilter { operator, value, states: Some(states) })))
    }

    /// What follows an `R`.
    fn reward_structure(&mut self) -> Fallible<Option<PrismExpr>> {
        if self.sees(&[OpenSquare, Word, CloseSquare]) && self.word(1) == "exp" {
            self.at += 3;
        } else if self.sees(&[OpenSquare]) || self.sees(&[Open]) {
            return Err(unread("other measures of a reward than its expected value", self.here()));
        }
        if !self.eat(&[OpenCurly]) {
            return Ok(None);
        }
        let structure = self.nested(Self::amount)?;
        self.expect(CloseCurly, "`}`")?;
        if self.sees(&[Divide, OpenCurly]) {
            Err(unread("ratios of rewards", self.here()))
        } else {
            Ok(Some(structure))
        }
    }

    fn horizon(&mut self) -> Fallible<RewardHorizon> {
        match (self.word(0), self.peek(1)) {
            ("S" | "LRA" | "C", Some(CloseSquare | OpenCurly)) => {
                let is_total = self.word(0) == "C";
                self.take();
                Ok(if is_total { RewardHorizon::Cumulative(None) } else { RewardHorizon::LongRun })
            }
            (letter @ "C", Some(AtMost)) | (letter @ "I", Some(Equal)) => {
                self.at += 2;
                let time = self.nested(Self::amount)?;
                Ok(if letter == "C" {
                    RewardHorizon::Cumulative(Some(time))
                } else {
                    RewardHorizon::Instantaneous(time)
                })
            }
            _ => self.expression().map(RewardHorizon::Path),
        }
    }

    /// The older form, `{states}` or `{states}{min}`, as an operator and its states.
    fn braced_filter(&mut self, is_a_truth: bool) -> Fallible<Option<(Name, PrismExpr)>> {
        let start: Span = self.here();
        if !self.eat(&[OpenCurly]) {
            return Ok(None);
        }
        let states = self.within(Syntax::Property, Self::expression)?;
        self.expect(CloseCurly, "`}`")?;
        let mut operator = "state";
        while self.sees(&[OpenCurly, Word, CloseCurly]) && matches!(self.word(1), "min" | "max") {
            operator = if operator == "state" { self.word(1) } else { "range" };
            self.at += 3;
        }
        Ok(Some((Name::new(if is_a_truth { "forall" } else { operator }, self.since(start)), states)))
    }

    fn filter(&mut self) -> Fallible<PrismKind> {
        self.at += 2;
        let operator = match self.peek(0) {
            Some(Plus) => Name::new("sum", self.take()),
            Some(And) => Name::new("forall", self.take()),
            Some(Or) => Name::new("exists", self.take()),
            _ => self.name()?,
        };
        self.expect(Comma, "`,`")?;
        let value = self.within(Syntax::Property, Self::expression)?;
        let states = self.eat(&[Comma]).then(|| self.within(Syntax::Property, Self::expression)).transpose()?;
        self.expect(Close, "`)`")?;
        Ok(PrismKind::Filter(Box::new(PrismFilter { operator, value, states })))
    }
}
