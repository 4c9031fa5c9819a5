//! SBML of levels 2 and 3, as a discrete stochastic model.
//!
//! `document` lists what a file declares, and `math` translates its formulas. Species become tokens, `reactions` become
//! rules, and each of the `events` becomes a few processes. What events read or set is a *register*: one token that
//! holds the value.

mod document;
mod events;
mod laws;
mod math;
mod reactions;
mod state;
#[cfg(test)]
mod tests;

use self::document::Document;
use self::state::Lowering;
use super::Translation;
use super::build::At;
use super::xml::Element;
use crate::diagnostic::Diagnostic;
use crate::syntax::DeclarationKind;

type Fallible<T> = Result<T, Diagnostic>;

/// `scale` is the number of molecules in one unit of amount, if that is not itself a molecule.
pub fn translate(root: Element, scale: Option<f64>) -> Fallible<Translation> {
    let document = Document::read(root)?;
    let mut lowering = Lowering::new(&document, scale)?;
    let mut system = lowering.declare_state()?;
    for reaction in &document.reactions {
        system.extend(lowering.reaction(reaction)?);
    }
    system.extend(lowering.events()?);
    let at = At(document.span);
    lowering.declarations.push(at.declare(DeclarationKind::System(at.parallel(system))));
    lowering.declare_observables()?;

    let Lowering { declarations, mut warnings, .. } = lowering;
    warnings.extend(document.warnings);
    Ok(Translation::new(declarations, warnings))
}
