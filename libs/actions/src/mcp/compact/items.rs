//! The controls and the lines of text on a screen, which an assistant clicks by reference.

use serde::Deserialize;
use serde_json::Value;

/// `[x, y, width, height]` on the screen.
pub type Bounds = [i32; 4];

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Control(Control),
    Text { text: String, bounds: Bounds },
}

/// An element of the accessibility tree, as `AC_a11y_list` gives it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Control {
    pub name: String,
    pub role: String,
    pub bounds: Bounds,
    #[serde(default)]
    process_id: Value,
    pub enabled: bool,
    /// The title of its window, which [`assign_windows`] fills in.
    #[serde(skip)]
    pub window: String,
}

#[derive(Deserialize)]
pub struct Word {
    text: String,
    x: i32,
    y: i32,
    width: i32,
    height: i32,
}

/// The roles that only arrange other controls.
const LAYOUT_ROLES: [&str; 8] = [
    "filler",
    "panel",
    "pane",
    "scroll pane",
    "viewport",
    "section",
    "separator",
    "group",
];

/// Gives each control the title of the last window before it, since the tree lists parents first.
pub fn assign_windows(controls: &mut [Control]) {
    const WINDOW_ROLES: [&str; 5] = ["alert", "dialog", "file chooser", "frame", "window"];

    let mut title = String::new();
    for control in controls {
        if WINDOW_ROLES.contains(&control.role.as_str()) {
            title = control.name.clone();
        }
        control.window = title.clone();
    }
}

pub fn centre([x, y, width, height]: Bounds) -> [i64; 2] {
    [
        i64::from(x) + i64::from(width / 2),
        i64::from(y) + i64::from(height / 2),
    ]
}

fn contains(bounds: Bounds, point: [i64; 2]) -> bool {
    let [x, y, width, height] = bounds.map(i64::from);
    (x..x + width).contains(&point[0]) && (y..y + height).contains(&point[1])
}

impl Item {
    pub fn bounds(&self) -> Bounds {
        match self {
            Self::Control(Control { bounds, .. }) | Self::Text { bounds, .. } => *bounds,
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Control(control) if control.enabled => format!("{} {:?}", control.role, control.name),
            Self::Control(control) => format!("{} {:?} (disabled)", control.role, control.name),
            Self::Text { text, .. } => format!("words {text:?}"),
        }
    }
}

impl Control {
    /// Whether it is shown, and says or does something.
    pub fn is_of_use(&self) -> bool {
        let [_, _, width, height] = self.bounds;
        width > 1 && height > 1 && (!self.name.is_empty() || !LAYOUT_ROLES.contains(&self.role.as_str()))
    }

    fn is_like(&self, other: &Self) -> bool {
        self.name == other.name && self.role == other.role && self.process_id == other.process_id
    }

    /// Finds this control of `before` in `now`, where its window may have moved. Among controls that look alike it goes by
    /// their order, and so only if there are as many as before.
    pub fn find_again<'a>(&self, before: &[Item], now: &'a [Self]) -> Option<&'a Self> {
        let mut former = Vec::new();
        for item in before {
            if let Item::Control(control) = item
                && control.is_like(self)
            {
                former.push(control);
            }
        }

        let present: Vec<_> = now.iter().filter(|control| control.is_like(self)).collect();
        let index = former.iter().position(|control| *control == self)?;
        present.get(index).copied().filter(|_| present.len() == former.len())
    }
}

/// Joins words that follow each other on a line. A phrase that a control already has as its name is left out.
pub fn phrases(words: Vec<Word>, controls: &[Control]) -> Vec<Item> {
    let mut phrases: Vec<(String, Bounds)> = Vec::new();
    for word in words {
        let bounds = [word.x, word.y, word.width, word.height];
        match phrases.last_mut() {
            Some((text, last)) if continues(*last, bounds) => {
                *text += &format!(" {}", word.text);
                *last = union(*last, bounds);
            }
            _ => phrases.push((word.text, bounds)),
        }
    }

    let is_named = |text: &str, bounds| {
        controls
            .iter()
            .any(|it| it.name == text && contains(it.bounds, centre(bounds)))
    };
    phrases.retain(|(text, bounds)| !is_named(text, *bounds));
    phrases
        .into_iter()
        .map(|(text, bounds)| Item::Text { text, bounds })
        .collect()
}

/// Whether a word is on the line of a phrase, and no further from it than the letters are high.
fn continues(phrase: Bounds, word: Bounds) -> bool {
    let [x, y, width, height] = phrase.map(i64::from);
    let [word_x, word_y, _, word_height] = word.map(i64::from);
    let is_on_line = word_y < y + height && y < word_y + word_height;
    is_on_line && (0..=height.max(word_height)).contains(&(word_x - x - width))
}

fn union(one: Bounds, other: Bounds) -> Bounds {
    let start = |axis: usize| one[axis].min(other[axis]);
    let end = |bounds: Bounds, axis: usize| bounds[axis].saturating_add(bounds[axis + 2]);
    let length = |axis| end(one, axis).max(end(other, axis)).saturating_sub(start(axis));
    [start(0), start(1), length(0), length(1)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn button(name: &str, x: i32) -> Control {
        Control {
            name: name.to_owned(),
            role: "button".to_owned(),
            bounds: [x, 0, 50, 20],
            process_id: Value::Null,
            enabled: true,
            window: String::new(),
        }
    }

    #[test]
    fn a_control_is_found_after_a_move_but_not_once_its_likes_have_changed() {
        let second = button("Delete", 100);
        let before = [button("Delete", 0), second.clone()].map(Item::Control);

        let moved = [button("Delete", 30), button("Delete", 130)];
        assert_eq!(second.find_again(&before, &moved), Some(&moved[1]));
        assert_eq!(second.find_again(&before, &moved[..1]), None);
    }

    #[test]
    fn words_are_joined_up_to_a_gap_and_are_not_listed_twice() {
        let word = |text: &str, x| Word {
            text: text.to_owned(),
            x,
            y: 5,
            width: 30,
            height: 10,
        };
        let words = vec![word("OK", 10), word("Save", 100), word("as", 135), word("Help", 200)];

        let found = phrases(words, &[button("OK", 0)]);

        let texts: Vec<_> = found.iter().map(Item::describe).collect();
        assert_eq!(texts, [r#"words "Save as""#, r#"words "Help""#]);
        assert_eq!(found[0].bounds(), [100, 5, 65, 10]);
    }
}
