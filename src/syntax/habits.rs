//! What to write in place of the notations of CCS, the π-calculus and chemistry.

use super::driver::{Lexeme, Unexpected};
use super::lexer::Token;

const RESTRICTIONS: [&str; 2] = ["nu", "ν"];

impl Unexpected<'_, Token> {
    /// The hint for an error that comes from one of those.
    pub(super) fn habit(&self) -> Option<String> {
        self.co_action()
            .or_else(|| self.output())
            .or_else(|| self.restriction())
            .or_else(|| self.replication())
            .or_else(|| self.reactants())
            .or_else(|| self.equation())
    }

    fn word(&self, lexeme: &Lexeme<Token>) -> &str {
        self.input.slice(lexeme.1)
    }

    /// `'a.P`. Both sides must change, as a send does not meet a plain action.
    fn co_action(&self) -> Option<String> {
        let [mark @ Lexeme(Token::Invalid, _), name @ Lexeme(Token::Name, _), ..] = self.rest else { return None };
        let name = self.word(name);
        (matches!(self.word(mark), "'" | "‘" | "’") && self.expects("hide") && !name.ends_with(['\'', '’'])).then(
            || match self.rest.get(2).map(|next| self.word(next)) {
                Some("(") => {
                    format!("write `{name}!(v).P` for CCS's `'{name}(v).P`, and `{name}?(x).Q` for its partner")
                }
                _ => format!("write `{name}!.P` for CCS's `'{name}.P`, and `{name}?.Q` for its partner `{name}.Q`"),
            },
        )
    }

    /// `x<y>.P`
    fn output(&self) -> Option<String> {
        let ([.., channel @ Lexeme(Token::Name, _)], [open, ..]) = (self.before, self.rest) else { return None };
        let channel = self.word(channel);
        (matches!(self.word(open), "<" | "⟨" | "〈") && self.expects("!"))
            .then(|| format!("write `{channel}!(y).P` to send `y`, and `{channel}?(z).Q` to receive it"))
    }

    /// `(nu x) P`, `(νx) P`, `(new x) P` and `new x.P`.
    fn restriction(&self) -> Option<String> {
        use Token::*;
        let name = match (self.before, self.rest) {
            ([.., nu], [name @ Lexeme(Name, _), ..]) if RESTRICTIONS.contains(&self.word(nu)) => self.word(name),
            ([.., Lexeme(New, _), name], [Lexeme(Close | Dot, _), ..]) => self.word(name),
            ([.., Lexeme(OpenValue, _), new], [name, ..]) if self.word(new) == "new" => self.word(name),
            ([.., Lexeme(Open, _), name, Lexeme(Close, _)], _) => self.word(name).strip_prefix('ν')?,
            _ => return None,
        };
        Some(format!("a restriction is written `new {name} in P`"))
    }

    /// `!P`, and SPiM's `!x` and `?x`.
    fn replication(&self) -> Option<String> {
        let hint = match self.rest.first().filter(|_| self.expects("hide"))?.0 {
            Token::Send => {
                "write `replicate x?(y).P` for `!x(y).P`, with any prefix, or `3 of P` for some copies; a send is `x!.P`"
            }
            Token::Receive => "a receive is written `x?.P`",
            _ => return None,
        };
        Some(hint.to_owned())
    }

    /// `take A + A`
    fn reactants(&self) -> Option<String> {
        use Token::*;
        let is_clause = |token: &Token| matches!(token, Keep | Take | Unless | Where | At | Arrow);
        let clause = self.before.iter().map(|lexeme| lexeme.0).rfind(is_clause)?;
        let joins = self.previous() == Some(Plus) || matches!(self.rest.first()?.0, Plus | Bar);
        (matches!(clause, Keep | Take | Unless) && joins && !self.expects("true")).then(|| {
            "write commas between what is matched and `|` between what is made: `take A, A @ k -> B | C`".into()
        })
    }

    /// `P = a.P` or `agent P = a.P`.
    fn equation(&self) -> Option<String> {
        use Token::*;
        let name = match (self.before, self.rest) {
            // A session reads the line as a term.
            (
                [name @ Lexeme(Name, _)] | [name @ Lexeme(Name, _), Lexeme(Open, _), .., Lexeme(Close, _)],
                [Lexeme(Define, _), ..],
            ) => name,
            _ if !self.between_declarations() => return None,
            (_, [name @ Lexeme(Name, _), sign, ..])
                if matches!(self.word(sign), "=" | ":=") && !self.is_misspelt_keyword(name) =>
            {
                name
            }
            (_, [name @ Lexeme(Name, _), Lexeme(Open, _), rest @ ..]) if rest.iter().any(|it| it.0 == Define) => name,
            (_, [word @ Lexeme(Name, _), name @ Lexeme(Name, _), Lexeme(Define | Open, _), ..])
                if !self.is_misspelt_keyword(word) =>
            {
                name
            }
            _ => return None,
        };
        let name = self.word(name);
        Some(format!(
            "a definition starts with a keyword: `proc {name} = …` for a process, `const {name} = …` for a value"
        ))
    }

    fn is_misspelt_keyword(&self, lexeme: &Lexeme<Token>) -> bool {
        super::closest(self.word(lexeme), super::context::DECLARATIONS.map(|entry| entry.0)).is_some()
    }
}
