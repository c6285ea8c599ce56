//! Released names, kept so that programs that use them still compile.
#![allow(missing_docs, reason = "each note names the replacement")]

use std::path::Path;

#[deprecated(note = "use `UiRenderer`")]
pub type Easel = crate::UiRenderer;

#[deprecated(note = "use `WindowRunner`")]
pub type Shell<E = ()> = crate::WindowRunner<E>;

#[deprecated(note = "use `WindowOptions`")]
pub type Window<'a> = crate::WindowOptions<'a>;

#[deprecated(note = "use `catalogue_problems`")]
pub fn faults(catalogue: crate::Catalogue, sources: &Path) -> Vec<String> {
    crate::catalogue_problems(catalogue, sources)
}
