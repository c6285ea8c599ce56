//! Borrows the system's fonts for scripts that the built-in ones lack, when such text is first shown.

use std::collections::HashSet;

use egui::epaint::text::{FontInsert, FontPriority, InsertFontFamily};
use egui::epaint::{ClippedShape, Shape};
use egui::{Context, FontData, FontFamily, FontId};
use skrifa::MetadataProvider;

/// The host chooses the text, and so must not be able to make us search or load without end.
const MAX_SEARCHES: usize = 24;
const MAX_FONTS: usize = 8;

#[derive(Default)]
pub struct Fallbacks {
    system: Option<fontdb::Database>,
    searched: HashSet<char>,
    loaded: HashSet<fontdb::ID>,
}

impl Fallbacks {
    /// Looks for one character of `shapes` that no font has. Returns whether they are to be drawn again.
    pub fn cover(&mut self, context: &Context, shapes: &[ClippedShape]) -> bool {
        if self.searched.len() >= MAX_SEARCHES || self.loaded.len() >= MAX_FONTS {
            return false;
        }
        let texts = shapes
            .iter()
            .filter_map(|it| if let Shape::Text(text) = &it.shape { Some(text.galley.text()) } else { None });
        let mut unusual = texts.flat_map(str::chars).filter(|c| *c > '\u{ff}' && !self.searched.contains(c));
        let Some(missing) = context.fonts_mut(|fonts| unusual.find(|&c| !fonts.has_glyph(&FontId::default(), c)))
        else {
            return false;
        };
        self.searched.insert(missing);
        let system = self.system.get_or_insert_with(|| {
            let mut system = fontdb::Database::new();
            system.load_system_fonts();
            system
        });
        let load = |bytes: &[u8], index| {
            let font = skrifa::FontRef::from_index(bytes, index).ok()?;
            font.outline_glyphs().get(font.charmap().map(missing)?)?;
            Some(FontData { index, ..FontData::from_owned(bytes.to_vec()) })
        };
        let plain = system.faces().filter(|it| it.style == fontdb::Style::Normal && (300..=500).contains(&it.weight.0));
        let mut unused = plain.filter(|face| !self.loaded.contains(&face.id));
        if let Some((id, data)) = unused.find_map(|face| Some((face.id, system.with_face_data(face.id, load)??))) {
            let family = InsertFontFamily { family: FontFamily::Proportional, priority: FontPriority::Lowest };
            context.add_font(FontInsert::new(&id.to_string(), data, vec![family]));
            self.loaded.insert(id);
        }
        true
    }
}
