//! Asks a language model, through Anthropic's Messages API or OpenAI's Chat Completions.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use farhand_actions::{Context, Stop};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::http::{Request, Response};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_RESPONSE_BYTES: usize = 4 << 20;
const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Vendor {
    Anthropic,
    OpenAi,
}

pub struct Prompt<'a> {
    pub vendor: Option<Vendor>,
    pub model: Option<String>,
    pub instructions: &'a str,
    pub text: &'a str,
    pub png: Option<&'a [u8]>,
    pub max_tokens: usize,
}

/// Sends `prompt` to a model, and returns the text of its answer.
///
/// The key and the address come from the environment alone, so no plan can send the key elsewhere.
pub fn ask(context: &mut Context<'_>, prompt: &Prompt<'_>) -> Result<String, Stop> {
    let vendor = match prompt.vendor {
        Some(vendor) => vendor,
        None => Vendor::from_environment()?,
    };
    let prefix = vendor.api().variable_prefix;

    let key = vendor.setting("API_KEY");
    let base_url = vendor.setting("BASE_URL");
    if key.is_none() && base_url.is_none() {
        return Err(Stop::Failed(format!(
            "there is no key; set {prefix}_API_KEY where the plan runs"
        )));
    }
    if let Some(key) = &key {
        context.add_secret(key);
    }

    let pending = vendor.request(prompt, key, base_url).start()?;
    while !pending.is_finished() {
        context.sleep(CANCEL_POLL_INTERVAL)?;
    }

    match pending.wait() {
        Ok(response) => vendor.read_response(&response),
        Err(cause) => Err(Stop::Failed(format!(
            "the model cannot be reached ({cause}); check the network and {prefix}_BASE_URL"
        ))),
    }
}

/// The fixed facts about a vendor's API.
struct Api {
    /// How the names of its environment variables begin.
    variable_prefix: &'static str,
    default_base_url: &'static str,
    path: &'static str,
    default_model: &'static str,
}

struct Completion {
    text: String,
    is_truncated: bool,
}

impl Vendor {
    fn api(self) -> Api {
        match self {
            Self::Anthropic => Api {
                variable_prefix: "ANTHROPIC",
                default_base_url: "https://api.anthropic.com",
                path: "/v1/messages",
                default_model: "claude-opus-4-7",
            },
            Self::OpenAi => Api {
                variable_prefix: "OPENAI",
                default_base_url: "https://api.openai.com/v1",
                path: "/chat/completions",
                default_model: "gpt-4o",
            },
        }
    }

    fn from_environment() -> Result<Self, Stop> {
        if let Some(name) = environment_variable("FARHAND_LLM_BACKEND") {
            return serde_json::from_value(name.to_lowercase().into())
                .map_err(|_| Stop::because("FARHAND_LLM_BACKEND names no vendor; set it to anthropic or openai"));
        }

        // An address outranks a key: whoever has named a server does not want a screenshot to go to another.
        let rank = |vendor: Self| {
            (
                vendor.setting("BASE_URL").is_some(),
                vendor.setting("API_KEY").is_some(),
            )
        };
        if rank(Self::OpenAi) > rank(Self::Anthropic) {
            Ok(Self::OpenAi)
        } else if rank(Self::Anthropic) != (false, false) {
            Ok(Self::Anthropic)
        } else {
            Err(Stop::because(
                "there is no model to ask; set ANTHROPIC_API_KEY or OPENAI_API_KEY where the plan runs",
            ))
        }
    }

    fn setting(self, name: &str) -> Option<String> {
        environment_variable(&format!("{}_{name}", self.api().variable_prefix))
    }

    fn request(self, prompt: &Prompt<'_>, key: Option<String>, base_url: Option<String>) -> Request {
        let api = self.api();
        let base_url = base_url
            .as_deref()
            .unwrap_or(api.default_base_url)
            .trim_end_matches('/');
        let url = format!("{base_url}{}", api.path).replace("/v1/v1/", "/v1/");

        let model = prompt
            .model
            .clone()
            .or_else(|| environment_variable("FARHAND_LLM_MODEL"));
        let body = self.body(prompt, model.as_deref().unwrap_or(api.default_model), &url);
        Request {
            url,
            headers: self.headers(key),
            body: Some(body.to_string()),
            timeout: REQUEST_TIMEOUT,
            max_redirects: 0,
            is_https_only: false,
            max_response_bytes: MAX_RESPONSE_BYTES,
        }
    }

    fn headers(self, key: Option<String>) -> Vec<(&'static str, String)> {
        let mut headers = vec![("content-type", "application/json".to_owned())];
        if self == Self::Anthropic {
            headers.push(("anthropic-version", "2023-06-01".to_owned()));
        }
        if let Some(key) = key {
            headers.push(match self {
                Self::Anthropic => ("x-api-key", key),
                Self::OpenAi => ("authorization", format!("Bearer {key}")),
            });
        }
        headers
    }

    fn body(self, prompt: &Prompt<'_>, model: &str, url: &str) -> Value {
        let mut content = Vec::new();
        if let Some(png) = prompt.png {
            content.push(self.image_block(png));
        }
        content.push(json!({"type": "text", "text": prompt.text}));
        let user = json!({"role": "user", "content": content});

        let instructions = prompt.instructions;
        let max_tokens = prompt.max_tokens;
        if self == Self::Anthropic {
            return json!({"model": model, "max_tokens": max_tokens, "system": instructions, "messages": [user]});
        }

        // OpenAI's newer models refuse the older name, which is the one that other servers know.
        let is_openai_itself = url.starts_with(self.api().default_base_url);
        let limit_key = if is_openai_itself {
            "max_completion_tokens"
        } else {
            "max_tokens"
        };
        let system = json!({"role": "system", "content": instructions});
        json!({"model": model, limit_key: max_tokens, "messages": [system, user]})
    }

    fn image_block(self, png: &[u8]) -> Value {
        let data = STANDARD.encode(png);
        match self {
            Self::Anthropic => {
                json!({"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": data}})
            }
            Self::OpenAi => json!({"type": "image_url", "image_url": {"url": format!("data:image/png;base64,{data}")}}),
        }
    }

    fn read_response(self, response: &Response) -> Result<String, Stop> {
        let body: Value = serde_json::from_slice(&response.body).unwrap_or_default();
        let status = response.status;
        if status.is_success()
            && let Some(completion) = self.read_completion(&body)
        {
            if completion.is_truncated {
                return Err(Stop::because(
                    "the model's answer was cut off; raise `max_tokens`, or ask for less",
                ));
            }
            return Ok(completion.text);
        }

        let cause = body["error"]["message"].as_str().unwrap_or("no answer in it");
        let prefix = self.api().variable_prefix;
        Err(Stop::Failed(format!(
            "the model's server said {status} ({cause}); check {prefix}_API_KEY and the model's name"
        )))
    }

    fn read_completion(self, body: &Value) -> Option<Completion> {
        match self {
            Self::Anthropic => {
                let blocks = body["content"].as_array()?;
                let text_blocks = blocks.iter().filter(|block| block["type"] == "text");
                Some(Completion {
                    text: text_blocks.filter_map(|block| block["text"].as_str()).collect(),
                    is_truncated: body["stop_reason"] == "max_tokens",
                })
            }
            Self::OpenAi => {
                let choice = body["choices"].get(0)?;
                Some(Completion {
                    text: choice["message"]["content"].as_str().unwrap_or_default().to_owned(),
                    is_truncated: choice["finish_reason"] == "length",
                })
            }
        }
    }
}

/// The trimmed value of a variable. A blank one counts as unset.
fn environment_variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?;
    let value = value.trim();
    (!value.is_empty()).then(|| value.to_owned())
}
