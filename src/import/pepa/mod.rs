//! PEPA (Hillston, "A compositional approach to performance modelling", 1996), as the Eclipse plug-in, ipc and PRISM
//! write it.
//!
//! Its operators are among ours. What is left to do is to tell rates from processes, to find the actions of a `<*>`, and
//! to add the measures that its tools report.

mod alphabet;
mod lexer;
mod lower;
mod measures;
mod parser;
mod rates;
#[cfg(test)]
mod tests;
mod tree;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/pepa.rs"
);

use self::lower::PepaLowering;
use self::tree::PepaModel;
use super::Translation;
use super::comments::attach_to_nearest;
use crate::diagnostic::{Diagnostic, FileId, Result, Sources, Span};
use crate::syntax::driver::ParserInput;

type Fallible<T> = Result<T, Diagnostic>;

/// The model that has the definitions of one or more files, and the system of one of them.
pub fn translate(sources: &Sources, files: &[FileId]) -> Result<Translation> {
    let lexed: Vec<_> = files.iter().map(|&file| lexer::lex(file, sources.text(file))).collect();
    let input = |index: usize| ParserInput {
        file: files[index],
        source: sources.text(files[index]),
        tokens: &lexed[index].tokens,
    };
    let mut model = PepaModel::default();
    for index in 0..files.len() {
        model.append(parser::parse(&input(index))?);
    }
    let system = match &model.systems[..] {
        [system] => system,
        [] => {
            let end = lexed[0].tokens.last().map_or(Span::new(files[0], 0, 0), |last| last.1);
            let error = Diagnostic::error("the model ends without a system equation").at(end);
            return Err(error.note("that is a last line such as `P <a> Q`, with no name and no `;`").into());
        }
        [first, second, ..] => {
            return Err(Diagnostic::error("this is a second system equation")
                .at(second.span)
                .label(first.span, "this is the first")
                .into());
        }
    };
    let mut lowering = PepaLowering::new(&model)?;
    let mut declarations = lowering.definitions()?;
    let measured = lowering.measured_system(system)?;
    declarations.push(measured.system);
    for (index, lexed) in lexed.iter().enumerate() {
        attach_to_nearest(&mut declarations, &input(index), &lexed.comments, &['*', '/', '%', '{', '}', '-']);
    }
    declarations.extend(measured.additions);
    Ok(Translation { declarations, warnings: measured.warnings })
}
