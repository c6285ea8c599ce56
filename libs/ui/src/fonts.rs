//! Loads system fonts for scripts that the built-in ones lack, when such text is first shown.

use std::collections::HashSet;

use egui::epaint::text::{FontInsert, FontPriority, InsertFontFamily};
use egui::epaint::{ClippedShape, Shape};
use egui::{Context, FontData, FontDefinitions, FontFamily, FontId, Id};
use fontdb::{Database, FaceInfo};
use skrifa::MetadataProvider;

use crate::Language;

/// A peer may choose the text, and so must not be able to make us search or load without end.
const MAX_SEARCHES: usize = 24;
const MAX_FONTS: usize = 8;

/// Makes a window draw Chinese characters in the forms that readers of `language` expect.
pub fn set_language(context: &Context, language: Language) {
    context.data_mut(|data| data.insert_temp(Id::NULL, language));
}

impl Language {
    /// Whether this machine has a font for the language. This searches all fonts, and so is slow.
    pub fn is_legible(self) -> bool {
        let sample = match self {
            Self::English => return true,
            Self::TraditionalChinese => '體',
            Self::SimplifiedChinese => '简',
            Self::Japanese => 'の',
        };
        faces_with(&system_fonts(), self, sample).next().is_some()
    }

    /// This language, or English if this one would be drawn as empty boxes.
    pub fn or_legible(self) -> Self {
        if self.is_legible() {
            return self;
        }

        log::warn!(
            "no font has the script of {}, so English is used; install one (Debian: fonts-noto-cjk)",
            self.tag()
        );
        Self::English
    }
}

/// The system fonts that have been loaded for one window.
#[derive(Default)]
pub struct FallbackFonts {
    language: Language,
    system: Option<Database>,
    searched: HashSet<char>,
    loaded: HashSet<fontdb::ID>,
}

impl FallbackFonts {
    /// Searches for a font for one character of `shapes` that no loaded font has. Returns whether to draw them again.
    pub fn load_missing(&mut self, context: &Context, shapes: &[ClippedShape]) -> bool {
        let language = context.data(|data| data.get_temp(Id::NULL)).unwrap_or_default();
        let has_language_changed = language != self.language;
        self.language = language;

        // The loaded fonts were chosen for the old language.
        if has_language_changed && !self.loaded.is_empty() {
            self.searched.clear();
            self.loaded.clear();
            context.set_fonts(FontDefinitions::default());
            return true;
        }

        if self.searched.len() >= MAX_SEARCHES || self.loaded.len() >= MAX_FONTS {
            return false;
        }
        let Some(missing) = self.first_missing_character(context, shapes) else {
            return false;
        };

        self.searched.insert(missing);
        self.load_font_for(context, missing);
        true
    }

    fn first_missing_character(&self, context: &Context, shapes: &[ClippedShape]) -> Option<char> {
        let texts = shapes.iter().filter_map(|clipped| match &clipped.shape {
            Shape::Text(text) => Some(text.galley.text()),
            _ => None,
        });
        let mut candidates = texts
            .flat_map(str::chars)
            .filter(|c| *c > '\u{ff}' && !self.searched.contains(c));

        context.fonts_mut(|fonts| candidates.find(|&c| !fonts.has_glyph(&FontId::default(), c)))
    }

    fn load_font_for(&mut self, context: &Context, character: char) {
        let system = self.system.get_or_insert_with(system_fonts);
        let Some(id) = faces_with(system, self.language, character).find(|id| !self.loaded.contains(id)) else {
            return;
        };

        let copy_font = |bytes: &[u8], index| FontData {
            index,
            ..FontData::from_owned(bytes.to_vec())
        };
        let Some(data) = system.with_face_data(id, copy_font) else {
            return;
        };

        let families = [FontFamily::Proportional, FontFamily::Monospace].map(|family| InsertFontFamily {
            family,
            priority: FontPriority::Lowest,
        });
        context.add_font(FontInsert::new(&id.to_string(), data, families.into()));
        self.loaded.insert(id);
    }
}

fn system_fonts() -> Database {
    let mut system = Database::new();
    system.load_system_fonts();
    system
}

/// The upright faces that can draw `wanted`, the best for `language` first.
fn faces_with(system: &Database, language: Language, wanted: char) -> impl Iterator<Item = fontdb::ID> {
    let is_regular = |face: &&FaceInfo| face.style == fontdb::Style::Normal && (300..=500).contains(&face.weight.0);
    let mut faces: Vec<&FaceInfo> = system.faces().filter(is_regular).collect();
    faces.sort_by_cached_key(|face| {
        let family = face.families.first().map_or("", |(name, _)| name);
        (drawbacks(family, language), face.weight.0.abs_diff(400))
    });

    let has_outline = move |bytes: &[u8], index| {
        let font = skrifa::FontRef::from_index(bytes, index).ok()?;
        font.outline_glyphs().get(font.charmap().map(wanted)?).map(drop)
    };
    faces
        .into_iter()
        .map(|face| face.id)
        .filter(move |&id| system.with_face_data(id, has_outline).flatten().is_some())
}

/// A sort key for font families, with the worst drawback first. The same character has different strokes in Taiwan,
/// China and Japan, and a family's name says which it uses.
fn drawbacks(family: &str, language: Language) -> [bool; 3] {
    let regions: &[&str] = match language {
        Language::English => &[],
        Language::TraditionalChinese => &["TC", "TW", "JhengHei"],
        Language::SimplifiedChinese => &["SC", "CN", "YaHei", "WenQuanYi"],
        Language::Japanese => &["JP", "IPAGothic", "IPAPGothic", "IPAexGothic", "VL", "Meiryo"],
    };

    let has = |words: &[&str]| family.split(' ').any(|word| words.contains(&word));
    [!has(regions), has(&["Serif", "Mono"]), !has(&["Sans"])]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_language_gets_the_face_of_its_region() {
        let system = system_fonts();
        for (language, region) in Language::ALL[1..].iter().zip(["TC", "SC", "JP"]) {
            let best = faces_with(&system, *language, '骨')
                .next()
                .expect("fonts-noto-cjk is installed");
            assert_eq!(
                system.face(best).unwrap().families[0].0,
                format!("Noto Sans CJK {region}")
            );
        }
    }
}
