//! Each model in `tests/errors` has its errors, or its warnings, in the snapshot beside it.

use std::path::Path;

use crate::check::{Disk, Program, Request, check};
use crate::diagnostic::Sources;

#[test]
fn bad_programs_get_their_messages() {
    let folder = Path::new("tests/errors");
    let mut settings = insta::Settings::new();
    settings.set_snapshot_path(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder));
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let _bound = settings.bind_to_scope();
    for entry in folder.read_dir().unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let Some(name) = file.strip_suffix(".imc") else { continue };
        let text = crate::syntax::read(&folder.join(&file)).unwrap();
        let mut sources = Sources::default();
        let mut program = Program::default();
        let read = program.include(&mut sources, &file, &text, Some(folder), &Disk);
        let messages = match read.and_then(|()| check(&program, &Request::default())) {
            Ok(checked) => checked.warnings,
            Err(error) => error.diagnostics().to_vec(),
        };
        assert!(!messages.is_empty(), "{file} is accepted");
        insta::assert_snapshot!(name, sources.render(&messages, false).replace("errors\\", "errors/"));
    }
}
