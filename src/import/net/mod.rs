//! Petri nets: PNML in the dialects of ISO 15909, PIPE and Storm, and GreatSPN's projects.
//!
//! `pnml` and `greatspn` read a file into one [`Net`](structure::Net). A stochastic net becomes tokens and `rules`, and
//! a net without rates becomes processes that share `actions`.

mod actions;
mod density;
mod expression;
mod greatspn;
mod parser;
mod pnml;
mod rules;
mod structure;
#[cfg(test)]
mod tests;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/net.rs"
);

use super::Translation;
use super::xml::Element;
use crate::diagnostic::{Diagnostic, Result, Span};

type Fallible<T> = Result<T, Diagnostic>;

pub fn translate(root: Element, wanted: Option<&str>) -> Result<Translation> {
    let mut warnings = Vec::new();
    let mut net = match root.name() {
        "pnml" => pnml::read(pick(root, ["net", "id"], wanted, &mut warnings)?)?,
        "project" => greatspn::read(pick(root, ["gspn", "name"], wanted, &mut warnings)?)?,
        other => {
            let error = Diagnostic::error(format!("an XML file with the root `{other}` is not read")).at(root.span());
            return Err(error
                .note("a Petri net has the root `pnml`, or `project` if it is GreatSPN's; SBML has `sbml`")
                .into());
        }
    };
    let mut declarations = std::mem::take(&mut net.constants);
    declarations.extend(if net.has_rates() { rules::lower(&mut net)? } else { actions::lower(&mut net)? });
    warnings.append(&mut net.warnings);
    Ok(Translation::new(declarations, warnings))
}

/// The `wanted` one, or else the first, of the elements with this `tag`. The attribute `key` names them.
fn pick<'a>(
    root: Element<'a>,
    [tag, key]: [&str; 2],
    wanted: Option<&str>,
    warnings: &mut Vec<Diagnostic>,
) -> Fallible<Element<'a>> {
    let nets: Vec<Element> = root.children().filter(|child| child.name() == tag).collect();
    let names: Vec<String> =
        nets.iter().map(|net| net.attribute(key).map(|name| name.text).unwrap_or_default()).collect();
    let listed = format!("the file has `{}`", names[..names.len().min(crate::limits::MESSAGES)].join("`, `"));
    match (wanted, &nets[..]) {
        (_, []) => Err(Diagnostic::error(format!("this file holds no `{tag}`")).at(root.span())),
        (Some(wanted), _) => names
            .iter()
            .position(|name| name == wanted)
            .map(|place| nets[place])
            .ok_or_else(|| Diagnostic::error(format!("there is no net `{wanted}`")).at(root.span()).note(listed)),
        (None, [first, others @ ..]) => {
            let warning = || Diagnostic::warning("only the first of several nets is read").at(first.span());
            warnings.extend((!others.is_empty()).then(|| warning().note(listed + ", of which `--net` picks one")));
            Ok(*first)
        }
    }
}

fn coloured(span: Span) -> Diagnostic {
    Diagnostic::error("coloured nets are not read")
        .at(span)
        .note("unfold the net to plain places and transitions first")
}
