//! Asks a language model, through Anthropic's Messages API or OpenAI's Chat Completions.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use farhand_actions::{Context, Stop};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

const PATIENCE: Duration = Duration::from_secs(300);
const MAX_ANSWER: u64 = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Vendor {
    Anthropic,
    OpenAi,
}

pub struct Question<'a> {
    pub vendor: Option<Vendor>,
    pub model: Option<String>,
    pub instructions: &'a str,
    pub text: &'a str,
    pub png: Option<&'a [u8]>,
    pub max_tokens: usize,
}

fn setting(name: &str) -> Option<String> {
    std::env::var(name)
        .ok()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

impl Vendor {
    fn choose() -> Result<Self, Stop> {
        // Whoever has named a server of their own does not want a screenshot to go to another.
        let claim = |vendor: &Self| {
            Some(["BASE_URL", "API_KEY"].map(|name| vendor.setting(name).is_some())).filter(|it| it.contains(&true))
        };
        match setting("FARHAND_LLM_BACKEND") {
            Some(name) => serde_json::from_value(name.to_lowercase().into())
                .map_err(|_| Stop::because("FARHAND_LLM_BACKEND names no vendor; set it to anthropic or openai")),
            None => [Self::OpenAi, Self::Anthropic]
                .into_iter()
                .filter(|it| claim(it).is_some())
                .max_by_key(claim)
                .ok_or_else(|| {
                    Stop::because(
                        "there is no model to ask; set ANTHROPIC_API_KEY or OPENAI_API_KEY where the plan runs",
                    )
                }),
        }
    }

    fn prefix(self) -> &'static str {
        if self == Self::Anthropic { "ANTHROPIC" } else { "OPENAI" }
    }

    fn setting(self, name: &str) -> Option<String> {
        setting(&format!("{}_{name}", self.prefix()))
    }

    /// The usual address, the path under it, and the usual model.
    fn defaults(self) -> [&'static str; 3] {
        match self {
            Self::Anthropic => ["https://api.anthropic.com", "/v1/messages", "claude-opus-4-7"],
            Self::OpenAi => ["https://api.openai.com/v1", "/chat/completions", "gpt-4o"],
        }
    }

    fn headers(self, key: Option<&str>) -> Vec<(&'static str, String)> {
        let (fixed, key) = match self {
            Self::Anthropic => (
                Some(("anthropic-version", "2023-06-01".to_owned())),
                key.map(|key| ("x-api-key", key.to_owned())),
            ),
            Self::OpenAi => (None, key.map(|key| ("authorization", format!("Bearer {key}")))),
        };

        [Some(("content-type", "application/json".to_owned())), fixed, key]
            .into_iter()
            .flatten()
            .collect()
    }

    fn body(self, question: &Question<'_>, model: &str, url: &str) -> Value {
        let picture = question.png.map(|png| STANDARD.encode(png)).map(|data| match self {
            Self::Anthropic => {
                json!({"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": data}})
            }
            Self::OpenAi => json!({"type": "image_url", "image_url": {"url": format!("data:image/png;base64,{data}")}}),
        });

        let content: Value = picture
            .into_iter()
            .chain([json!({"type": "text", "text": question.text})])
            .collect();
        let user = json!({"role": "user", "content": content});
        let Question {
            instructions,
            max_tokens,
            ..
        } = question;
        if self == Self::Anthropic {
            return json!({"model": model, "max_tokens": max_tokens, "system": instructions, "messages": [user]});
        }

        // OpenAI's newer models refuse the older name, which is the one that other servers know.
        let limit = if url.starts_with(self.defaults()[0]) {
            "max_completion_tokens"
        } else {
            "max_tokens"
        };
        json!({"model": model, limit: max_tokens, "messages": [{"role": "system", "content": instructions}, user]})
    }

    /// The answer's text, and whether it was cut off.
    fn read(self, answer: &Value) -> Option<(String, bool)> {
        Some(match self {
            Self::Anthropic => {
                let blocks = answer["content"]
                    .as_array()?
                    .iter()
                    .filter(|block| block["type"] == "text");
                (
                    blocks.filter_map(|block| block["text"].as_str()).collect(),
                    answer["stop_reason"] == "max_tokens",
                )
            }
            Self::OpenAi => {
                let choice = answer["choices"].get(0)?;
                (
                    choice["message"]["content"].as_str().unwrap_or_default().to_owned(),
                    choice["finish_reason"] == "length",
                )
            }
        })
    }
}

/// The key and the address come from the environment alone, so no plan can send the key elsewhere.
pub fn ask(context: &mut Context<'_>, question: &Question<'_>) -> Result<String, Stop> {
    let vendor = question.vendor.map_or_else(Vendor::choose, Ok)?;
    let key = vendor.setting("API_KEY");
    let base = vendor.setting("BASE_URL");
    let prefix = vendor.prefix();
    if key.is_none() && base.is_none() {
        return Err(Stop::Failed(format!(
            "there is no key; set {prefix}_API_KEY where the plan runs"
        )));
    }

    key.iter().for_each(|key| context.add_secret(key));

    let [usual_base, path, usual_model] = vendor.defaults();
    let url =
        format!("{}{path}", base.as_deref().unwrap_or(usual_base).trim_end_matches('/')).replace("/v1/v1/", "/v1/");
    let model = question
        .model
        .clone()
        .or_else(|| setting("FARHAND_LLM_MODEL"))
        .unwrap_or(usual_model.to_owned());
    let body = vendor.body(question, &model, &url).to_string();
    let headers = vendor.headers(key.as_deref());
    let exchange = std::thread::Builder::new().spawn(move || {
        let request = crate::http::agent(PATIENCE, 0, false).post(url);
        let mut response = headers
            .into_iter()
            .fold(request, |it, (name, value)| it.header(name, value))
            .send(body)?;
        response
            .body_mut()
            .with_config()
            .limit(MAX_ANSWER)
            .read_to_vec()
            .map(|body| (response.status(), body))
    })?;

    while !exchange.is_finished() {
        context.sleep(Duration::from_millis(10))?;
    }

    let (status, body) = exchange
        .join()
        .unwrap_or(Err(ureq::Error::ConnectionFailed))
        .map_err(|cause| {
            Stop::Failed(format!(
                "the model cannot be reached ({cause}); check the network and {prefix}_BASE_URL"
            ))
        })?;

    let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
    match vendor.read(&answer).filter(|_| status.is_success()) {
        Some((text, false)) => Ok(text),
        Some((_, true)) => Err(Stop::because(
            "the model's answer was cut off; raise `max_tokens`, or ask for less",
        )),
        None => {
            let cause = answer["error"]["message"].as_str().unwrap_or("no answer in it");
            Err(Stop::Failed(format!(
                "the model's server said {status} ({cause}); check {prefix}_API_KEY and the model's name"
            )))
        }
    }
}
