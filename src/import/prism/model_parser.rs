//! The syntax of a model.

use super::lexer::PrismToken::*;
use super::parser::{PrismParser, Syntax};
use super::tree::*;
use super::{Fallible, unread};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::Name;

fn model_kind(word: &str) -> Option<ModelKind> {
    match word {
        "ctmc" | "stochastic" => Some(ModelKind::Ctmc),
        "dtmc" | "probabilistic" => Some(ModelKind::Dtmc),
        "mdp" | "nondeterministic" => Some(ModelKind::Mdp),
        "ma" => Some(ModelKind::Ma),
        _ => None,
    }
}

/// The kind of model that a word belongs to, if that is not read.
fn unread_kind(word: &str) -> Option<&'static str> {
    match word {
        "pta" | "popta" | "tptg" | "clock" | "invariant" => Some("timed automata"),
        "smg" | "csg" | "tsg" | "player" => Some("games"),
        "pomdp" | "observable" | "observables" => Some("partially observable models"),
        "idtmc" | "imdp" => Some("interval models"),
        "ctmdp" => Some("continuous-time decision processes"),
        "lts" => Some("models of the type `lts`"),
        _ => None,
    }
}

fn second(what: &str, span: Span) -> Diagnostic {
    Diagnostic::error(format!("this is a second {what}")).at(span)
}

impl PrismParser<'_> {
    pub fn model(mut self) -> Fallible<PrismModel> {
        let mut model = PrismModel { heading: self.here(), ..PrismModel::default() };
        let mut has_a_kind = false;
        while self.peek(0).is_some() {
            let start = self.here();
            if let Some(kind) = model_kind(self.word(0)) {
                if std::mem::replace(&mut has_a_kind, true) {
                    return Err(second("type of model", start));
                }
                model.kind = kind;
                model.heading = self.take();
            } else if self.eat_word("global") {
                model.globals.push(self.variable()?);
            } else if self.eat_word("module") {
                model.modules.push(self.module(start)?);
            } else if self.eat_word("rewards") {
                model.rewards.push(self.rewards()?);
            } else if self.eat_word("init") {
                model.init.replace(self.expression()?).map_or(Ok(()), |_| Err(second("`init` block", start)))?;
                self.expect_word("endinit")?;
            } else if self.eat_word("system") {
                model.system.replace(self.system()?).map_or(Ok(()), |_| Err(second("`system` block", start)))?;
                self.expect_word("endsystem")?;
            } else if !self.definition(&mut model)? && !self.eat(&[Semicolon]) {
                return Err(self.refused("a declaration, such as `const` or `module`"));
            }
        }
        match model.modules.is_empty() {
            true => Err(Diagnostic::error("the model has no `module`").at(self.here())),
            false => Ok(model),
        }
    }

    fn refused(&self, wanted: &str) -> Diagnostic {
        match unread_kind(self.word(0)) {
            Some(what) => unread(what, self.here()).note("the types that are read are `ctmc`, `dtmc`, `mdp` and `ma`"),
            None => self.unexpected(wanted),
        }
    }

    /// Takes a constant, a formula or a label, if one comes next.
    pub fn definition(&mut self, model: &mut PrismModel) -> Fallible<bool> {
        match (self.word(0), self.peek(1)) {
            ("const", _) | ("rate" | "prob", Some(Word)) => model.constants.push(self.constant()?),
            ("formula", Some(Word)) => model.formulas.push(self.equation(Self::name)?),
            ("label", Some(Word | Text)) => model.labels.push(self.equation(Self::quoted)?),
            _ => return Ok(false),
        }
        self.expect(Semicolon, "`;`").map(|_| true)
    }

    fn equation(&mut self, name: fn(&mut Self) -> Fallible<Name>) -> Fallible<(Name, PrismExpr)> {
        self.take();
        let name = name(self)?;
        self.expect(Equal, "`=`")?;
        Ok((name, self.within(Syntax::Model, Self::expression)?))
    }

    fn constant(&mut self) -> Fallible<PrismConstant> {
        let start = self.here();
        self.eat_word("const");
        let ty = match self.word(0) {
            _ if !self.sees(&[Word, Word]) => None,
            "int" => Some(PrismType::Int),
            "double" | "rate" | "prob" => Some(PrismType::Double),
            "bool" => Some(PrismType::Bool),
            _ => return Err(self.unexpected("`int`, `double` or `bool`")),
        };
        self.at += usize::from(ty.is_some());
        let name = self.name()?;
        let value = self.eat(&[Equal]).then(|| self.within(Syntax::Model, Self::expression)).transpose()?;
        Ok(PrismConstant { name, ty: ty.unwrap_or(PrismType::Int), value, span: self.since(start) })
    }

    fn variable(&mut self) -> Fallible<PrismVariable> {
        let name = self.name()?;
        self.expect(Colon, "`:`")?;
        let mut range = None;
        let is_bool = self.eat_word("bool");
        if !is_bool && self.eat(&[OpenSquare]) {
            let low = self.expression()?;
            self.expect(Dots, "`..`")?;
            range = Some([low, self.expression()?]);
            self.expect(CloseSquare, "`]`")?;
        } else if !is_bool && !self.eat_word("int") {
            return Err(self.refused("a range, `bool` or `int`"));
        }
        let init = self.eat_word("init").then(|| self.expression()).transpose()?;
        self.expect(Semicolon, "`;`")?;
        Ok(PrismVariable { name, ty: if is_bool { PrismType::Bool } else { PrismType::Int }, range, init })
    }

    fn module(&mut self, start: Span) -> Fallible<PrismModule> {
        let name = self.name()?;
        let form = if self.eat(&[Equal]) { self.renaming()? } else { ModuleForm::Written(self.body()?) };
        self.expect_word("endmodule")?;
        Ok(PrismModule { name, form, span: self.since(start) })
    }

    fn renaming(&mut self) -> Fallible<ModuleForm> {
        let base = self.name()?;
        self.expect(OpenSquare, "`[`")?;
        let pairs = self.list(|parser| {
            let old = parser.name()?;
            parser.expect(Equal, "`=`")?;
            Ok([old, parser.name()?])
        })?;
        self.expect(CloseSquare, "`]`")?;
        Ok(ModuleForm::Renamed { base, pairs })
    }

    fn body(&mut self) -> Fallible<ModuleBody> {
        let mut body = ModuleBody::default();
        while self.word(0) != "endmodule" {
            match self.peek(0) {
                Some(Word) if self.peek(1) == Some(Colon) => body.variables.push(self.variable()?),
                Some(OpenSquare | Less) => body.commands.push(self.command()?),
                _ => return Err(self.refused("a variable, a command or `endmodule`")),
            }
        }
        Ok(body)
    }

    /// What follows a `[`.
    fn action(&mut self) -> Fallible<Option<Name>> {
        let action = self.sees(&[Word]).then(|| self.name()).transpose()?;
        self.expect(CloseSquare, "`]`").map(|_| action)
    }

    fn command(&mut self) -> Fallible<PrismCommand> {
        let is_markovian = self.sees(&[Less]);
        let start = self.take();
        let action = if is_markovian { self.expect(Greater, "`>`").map(|_| None)? } else { self.action()? };
        let guard = self.expression()?;
        self.expect(Arrow, "`->`")?;
        let mut branches = vec![self.branch()?];
        while self.eat(&[Plus]) {
            branches.push(self.branch()?);
        }
        self.expect(Semicolon, "`;`")?;
        match branches.iter().find(|branch| branch.weight.is_none() && branches.len() > 1) {
            Some(bare) => Err(Diagnostic::error("each of several updates needs a rate or a probability").at(bare.span)),
            None => Ok(PrismCommand { action, is_markovian, guard, branches, span: self.since(start) }),
        }
    }

    fn branch(&mut self) -> Fallible<PrismBranch> {
        let start = self.here();
        let mut weight = None;
        if self.sees(&[OpenSquare]) {
            return Err(unread("interval models", start));
        } else if !self.sees(&[Open, Word, Prime]) && (self.word(0), self.peek(1)) != ("true", Some(Semicolon)) {
            weight = Some(self.expression()?);
            let note = "an update is written `(x'=1)`, after a rate or a probability and a `:` if it has one";
            self.expect(Colon, "`:`").map_err(|error| if error.notes.is_empty() { error.note(note) } else { error })?;
        }
        let mut updates = Vec::new();
        while if updates.is_empty() { !self.eat_word("true") } else { self.eat(&[And]) } {
            let start = self.expect(Open, "an update, such as `(x'=1)` or `true`")?;
            let variable = self.name()?;
            self.expect(Prime, "`'`")?;
            self.expect(Equal, "`=`")?;
            let value = self.expression()?;
            self.expect(Close, "`)`")?;
            updates.push(PrismUpdate { variable, value, span: self.since(start) });
        }
        Ok(PrismBranch { weight, updates, span: self.since(start) })
    }

    fn rewards(&mut self) -> Fallible<RewardStructure> {
        let name = self.sees(&[Text]).then(|| self.quoted()).transpose()?;
        let mut items = Vec::new();
        while !self.eat_word("endrewards") {
            let earner = if self.eat(&[OpenSquare]) { Earner::Transition(self.action()?) } else { Earner::State };
            let guard = self.expression()?;
            self.expect(Colon, "`:`")?;
            items.push(RewardItem { earner, guard, value: self.expression()? });
            self.expect(Semicolon, "`;`")?;
        }
        Ok(RewardStructure { name, items })
    }

    /// `||` is the loosest operator, then come `|||` and `|[…]|`.
    fn system(&mut self) -> Fallible<PrismSystem> {
        self.nested(|parser| parser.parallel(0))
    }

    fn parallel(&mut self, level: usize) -> Fallible<PrismSystem> {
        let operand = |parser: &mut Self| if level == 2 { parser.relabelled() } else { parser.parallel(level + 1) };
        let mut left = operand(self)?;
        loop {
            let sharing = match level {
                0 if self.eat(&[Or, Or]) => Sharing::Common,
                1 if self.eat(&[Or, Or, Or]) => Sharing::Listed(Vec::new()),
                2 if self.eat(&[Or, OpenSquare]) => {
                    let actions = self.list(Self::name)?;
                    self.expect(CloseSquare, "`]|`")?;
                    self.expect(Or, "`|`")?;
                    Sharing::Listed(actions)
                }
                _ => return Ok(left),
            };
            let right = operand(self)?;
            let span = left.span.to(right.span);
            left = PrismSystem { kind: SystemKind::Parallel(sharing, Box::new([left, right])), span };
        }
    }

    fn relabelled(&mut self) -> Fallible<PrismSystem> {
        let start = self.here();
        let mut system = match self.peek(0) {
            Some(Text) => return Err(unread("systems with a name", start)),
            Some(Open) => {
                self.take();
                let inner = self.system()?;
                self.expect(Close, "`)`").map(|_| inner)?
            }
            _ => PrismSystem { kind: SystemKind::Module(self.name()?), span: start },
        };
        loop {
            let is_hiding = self.eat(&[Divide, OpenCurly]);
            if !is_hiding && !self.eat(&[OpenCurly]) {
                return Ok(system);
            }
            let pairs = self.list(|parser| match (parser.name()?, is_hiding) {
                (old, true) => Ok((old, None)),
                (old, false) if parser.eat(&[Less, Minus]) => Ok((old, Some(parser.name()?))),
                _ => Err(parser.unexpected("`<-`")),
            })?;
            self.expect(CloseCurly, "`}`")?;
            system = PrismSystem { kind: SystemKind::Relabelled(Box::new(system), pairs), span: self.since(start) };
        }
    }
}
