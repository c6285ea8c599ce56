//! Released names, kept so that programs that use them still compile.
#![allow(missing_docs, reason = "each note names the replacement")]

#[deprecated(note = "use `caption`")]
pub fn aside(ui: &mut egui::Ui, text: impl Into<String>) {
    super::caption(ui, text);
}
