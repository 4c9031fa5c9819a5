//! What an `assert` claims.

use super::names::WrittenAssertion;
use super::scope::undefined;
use super::{Checker, counted};
use crate::diagnostic::Diagnostic;
use crate::model::{Assertion, Claim, ProcId};
use crate::question::{Equivalence, Qualifiers};
use crate::syntax::{self, Name};

const DEADLOCK_FREE: &str = "deadlock_free";

impl Checker<'_> {
    pub(super) fn assertion(&mut self, written: WrittenAssertion) -> Option<Assertion> {
        let roots: Vec<_> = written.terms.iter().map(|term| self.root("term", term)).collect();
        let claim = claim(written, &roots).map_err(|error| self.report(error)).ok()?;
        Some(Assertion { span: written.span, expected: written.expected, claim })
    }
}

fn claim(WrittenAssertion { qualifiers, claim, .. }: WrittenAssertion, roots: &[ProcId]) -> Result<Claim, Diagnostic> {
    let relation = Equivalence::named(&claim.text);
    if relation.is_none() && &*claim.text != DEADLOCK_FREE {
        let relations = Equivalence::all().map(|relation| relation.name().replace('-', "_"));
        return Err(unknown("assertion", claim, &relations.chain([DEADLOCK_FREE.to_owned()]).collect::<Vec<_>>()));
    }
    match (relation, roots, qualifiers) {
        (Some(relation), &[left, right], _) => Ok(Claim::Related(relation, qualified(qualifiers)?, [left, right])),
        (None, &[root], []) => Ok(Claim::DeadlockFree(root)),
        (None, _, [word, ..]) => {
            Err(Diagnostic::error(format!("`{}` applies only to a relation", word.text)).at(word.span))
        }
        _ => {
            let wanted = counted(if relation.is_some() { 2 } else { 1 }, "term");
            Err(Diagnostic::error(format!("`{}` takes {wanted}, but is given {}", claim.text, roots.len()))
                .at(claim.span))
        }
    }
}

fn qualified(words: &[Name]) -> Result<Qualifiers, Diagnostic> {
    let mut qualifiers = Qualifiers::default();
    for word in words {
        let mut all = qualifiers.by_name();
        match all.iter_mut().find(|(name, _)| **name == *word.text) {
            Some((_, is_set)) => **is_set = true,
            None if &*word.text == "not" => {
                return Err(Diagnostic::error("`not` comes right after `assert`").at(word.span));
            }
            None if Equivalence::named(&word.text).is_some() => {
                return Err(Diagnostic::error("a relation is one word, such as `weak_trace`").at(word.span));
            }
            None => return Err(unknown("kind of comparison", word, &all.map(|(name, _)| name.to_owned()))),
        }
    }
    Ok(qualifiers)
}

fn unknown(noun: &str, name: &Name, known: &[String]) -> Diagnostic {
    undefined(noun, name).at(name.span).note(match syntax::closest(&name.text, known.iter().map(String::as_str)) {
        Some(other) => format!("did you mean `{other}`?"),
        None => format!("there are {}", known.join(", ")),
    })
}
