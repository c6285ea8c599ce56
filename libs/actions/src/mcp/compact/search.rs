//! Finds commands by the words in their names and their help.

use serde_json::json;

use crate::description::Description;

const MAX_WITH_PARAMETERS: usize = 5;
const MAX_NAMED: usize = 40;

/// Describes the best matches in full, and names the next ones.
pub fn find(commands: &[Description], query: &str) -> String {
    let query = query.trim().to_lowercase();
    let words: Vec<&str> = query
        .split(|it: char| !it.is_alphanumeric())
        .filter(|it| it.len() > 1)
        .collect();
    let texts: Vec<_> = commands
        .iter()
        .map(|it| (it.name.to_lowercase(), it.help.to_lowercase()))
        .collect();

    // A word counts for more in a name than in the help, and for more the fewer commands have it.
    let mut scores = vec![0.0; commands.len()];
    for word in words {
        let stem = word.strip_suffix('s').filter(|stem| stem.len() > 2).unwrap_or(word);
        let weights: Vec<f64> = texts.iter().map(|(name, help)| weight(stem, name, help)).collect();
        let count = weights.iter().filter(|&&weight| weight > 0.0).count();
        let rarity = (1.0 + commands.len() as f64 / count.max(1) as f64).ln();
        for (score, weight) in scores.iter_mut().zip(weights) {
            *score += weight * rarity;
        }
    }
    if let Some(index) = texts.iter().position(|(name, _)| *name == query) {
        scores[index] = f64::MAX;
    }

    let mut found: Vec<_> = commands.iter().zip(scores).filter(|(_, score)| *score > 0.0).collect();
    found.sort_by(|(one, a), (other, b)| b.total_cmp(a).then(one.name.len().cmp(&other.name.len())));
    if found.is_empty() {
        let names: Vec<&str> = commands.iter().map(|command| command.name.as_str()).collect();
        return format!(
            "No command matches. These are all that may be used: {}",
            names.join(", ")
        );
    }

    let mut lines = Vec::new();
    for (command, _) in found.iter().take(MAX_WITH_PARAMETERS) {
        lines.push(json!({"name": command.name, "help": command.help, "arguments": command.schema}).to_string());
    }
    let others: Vec<&str> = found
        .iter()
        .skip(MAX_WITH_PARAMETERS)
        .map(|(it, _)| it.name.as_str())
        .collect();
    if !others.is_empty() {
        let named = others[..others.len().min(MAX_NAMED)].join(", ");
        lines.push(format!(
            "{} more match; search for a name to see its parameters: {named}",
            others.len()
        ));
    }
    lines.join("\n")
}

fn weight(stem: &str, name: &str, help: &str) -> f64 {
    let has_word = |text: &str| {
        text.split(|it: char| !it.is_alphanumeric())
            .any(|word| word.starts_with(stem))
    };
    if has_word(name) {
        2.0
    } else if has_word(help) {
        1.0
    } else {
        0.0
    }
}
