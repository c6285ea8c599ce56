//! Borrows the system's fonts for scripts that the built-in ones lack, when such text is first shown.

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

/// Has a window draw Chinese characters in the forms that readers of `language` expect.
pub fn set_language(context: &Context, language: Language) {
    context.data_mut(|data| data.insert_temp(Id::NULL, language));
}

#[derive(Default)]
pub struct Fallbacks {
    language: Language,
    system: Option<Database>,
    searched: HashSet<char>,
    loaded: HashSet<fontdb::ID>,
}

impl Fallbacks {
    /// Looks for one character of `shapes` that no font has. Returns whether they are to be drawn again.
    pub fn cover(&mut self, context: &Context, shapes: &[ClippedShape]) -> bool {
        let language = context.data(|data| data.get_temp(Id::NULL)).unwrap_or_default();
        if std::mem::replace(&mut self.language, language) != language && !self.loaded.is_empty() {
            (self.searched, self.loaded) = Default::default();
            context.set_fonts(FontDefinitions::default());
            return true;
        }

        if self.searched.len() >= MAX_SEARCHES || self.loaded.len() >= MAX_FONTS {
            return false;
        }

        let texts = shapes.iter().filter_map(|it| {
            if let Shape::Text(text) = &it.shape {
                Some(text.galley.text())
            } else {
                None
            }
        });

        let mut unusual = texts
            .flat_map(str::chars)
            .filter(|c| *c > '\u{ff}' && !self.searched.contains(c));
        let Some(missing) = context.fonts_mut(|fonts| unusual.find(|&c| !fonts.has_glyph(&FontId::default(), c)))
        else {
            return false;
        };

        self.searched.insert(missing);

        let system = self.system.get_or_insert_with(system_fonts);
        let load = |bytes: &[u8], index| FontData {
            index,
            ..FontData::from_owned(bytes.to_vec())
        };
        let found = faces_with(system, language, missing).find(|id| !self.loaded.contains(id));
        if let Some((id, data)) = found.and_then(|id| Some((id, system.with_face_data(id, load)?))) {
            let families = [FontFamily::Proportional, FontFamily::Monospace].map(|family| InsertFontFamily {
                family,
                priority: FontPriority::Lowest,
            });
            context.add_font(FontInsert::new(&id.to_string(), data, families.into()));
            self.loaded.insert(id);
        }
        true
    }
}

pub fn has_font(language: Language) -> bool {
    let sample = ['a', '體', '简', 'の'][language as usize];
    faces_with(&system_fonts(), language, sample).next().is_some()
}

fn system_fonts() -> Database {
    let mut system = Database::new();
    system.load_system_fonts();
    system
}

/// The upright faces that can draw `wanted`, the best for `language` first.
fn faces_with(system: &Database, language: Language, wanted: char) -> impl Iterator<Item = fontdb::ID> {
    let is_plain = |face: &&FaceInfo| face.style == fontdb::Style::Normal && (300..=500).contains(&face.weight.0);
    let mut faces: Vec<&FaceInfo> = system.faces().filter(is_plain).collect();
    faces.sort_by_cached_key(|face| {
        let family = face.families.first().map_or("", |(name, _)| name);
        (unfitness(family, language), face.weight.0.abs_diff(400))
    });

    let draws = move |bytes: &[u8], index| {
        let font = skrifa::FontRef::from_index(bytes, index).ok()?;
        font.outline_glyphs().get(font.charmap().map(wanted)?).map(drop)
    };
    faces
        .into_iter()
        .map(|face| face.id)
        .filter(move |&id| system.with_face_data(id, draws).flatten().is_some())
}

/// One character has other strokes in Taiwan, China and Japan, and a family's name tells whose it has.
fn unfitness(family: &str, language: Language) -> [bool; 3] {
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
