//! What a request carries, and what its answer does.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, fail, http};
use reqwest::header::CONTENT_TYPE;
use reqwest::multipart::{Form, Part};
use reqwest::{RequestBuilder, Response};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::client::pairs;

/// After decompression.
pub const MAX_ANSWER: usize = 8 << 20;
const MAX_UPLOAD: usize = 256 << 20;

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a path, [name, content] or [name, content, type]")]
pub enum Upload {
    File(PathBuf),
    Named(Option<String>, Text),
    Typed(Option<String>, Text, String),
}

pub enum Body {
    None,
    /// With its type, unless a header gives one.
    Bytes(Vec<u8>, Option<&'static str>),
    Parts(Vec<Field>),
}

pub struct Field {
    name: String,
    file_name: Option<String>,
    content: Vec<u8>,
    kind: Option<String>,
}

impl Body {
    pub fn new(
        call: &Call,
        json: Option<Value>,
        data: Option<Value>,
        files: Option<BTreeMap<String, Upload>>,
        is_soap: bool,
    ) -> Result<Self, Stop> {
        Ok(match (json, data, files) {
            (None, None, None) => Self::None,
            (Some(json), None, None) => Self::Bytes(json.to_string().into(), Some("application/json")),
            (None, Some(Value::Object(form)), None) => {
                let text = url::form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(pairs(&form))
                    .finish();
                Self::Bytes(text.into(), Some("application/x-www-form-urlencoded"))
            }
            (None, Some(other), None) => Self::Bytes(
                farhand_actions::template::spliced(&other).into(),
                is_soap.then_some("application/soap+xml"),
            ),
            (None, None, Some(files)) => Self::parts(call, &Map::new(), files)?,
            (None, Some(Value::Object(form)), Some(files)) => Self::parts(call, &form, files)?,
            _ => fail!("a request has one body; give `json`, or else `data` and `files`"),
        })
    }

    fn parts(call: &Call, form: &Map<String, Value>, files: BTreeMap<String, Upload>) -> Result<Self, Stop> {
        let plain = pairs(form).map(|(name, text)| Field {
            name: name.clone(),
            file_name: None,
            content: text.into(),
            kind: None,
        });

        let mut fields = plain.collect::<Vec<_>>();
        let mut left = MAX_UPLOAD;
        for (name, upload) in files {
            let (file_name, content, kind) = match upload {
                Upload::File(path) => (
                    path.file_name().map(|it| it.display().to_string()),
                    call.disk()?.read(&path, left)?,
                    None,
                ),
                Upload::Named(file_name, text) => (file_name, text.0.into(), None),
                Upload::Typed(file_name, text, kind) => (file_name, text.0.into(), Some(kind)),
            };

            left = left.saturating_sub(content.len());
            fields.push(Field {
                name,
                file_name,
                content,
                kind,
            });
        }

        Ok(Self::Parts(fields))
    }

    pub fn onto(&self, request: RequestBuilder, has_type: bool) -> Result<RequestBuilder, Stop> {
        let add = |form: Form,
                   Field {
                       name,
                       file_name,
                       content,
                       kind,
                   }: &Field| {
            let part = file_name
                .iter()
                .cloned()
                .fold(Part::bytes(content.clone()), Part::file_name);
            Ok::<_, Stop>(form.part(
                name.clone(),
                kind.iter().try_fold(part, |part, kind| part.mime_str(kind))?,
            ))
        };

        Ok(match self {
            Self::None => request,
            Self::Bytes(bytes, Some(kind)) if !has_type => request.header(CONTENT_TYPE, *kind).body(bytes.clone()),
            Self::Bytes(bytes, _) => request.body(bytes.clone()),
            Self::Parts(fields) => request.multipart(fields.iter().try_fold(Form::new(), add)?),
        })
    }

    /// Its start, as text.
    pub fn shown(&self) -> Option<String> {
        if let Self::Bytes(bytes, _) = self {
            Some(format!("{:.65535}", String::from_utf8_lossy(bytes)))
        } else {
            None
        }
    }
}

/// `{status_code, headers, cookies, encoding, text, content, json}`.
pub async fn read(mut response: Response) -> Result<Value, Stop> {
    let url = response.url().clone();
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| http::failure(&url, error))? {
        bytes.extend(chunk);
        if bytes.len() > MAX_ANSWER {
            fail!(
                "the answer is larger than the limit of {} MiB; use FA_download_file",
                MAX_ANSWER >> 20
            );
        }
    }

    let joined = |name| {
        response
            .headers()
            .get_all(name)
            .iter()
            .map(|it| String::from_utf8_lossy(it.as_bytes()))
            .collect::<Vec<_>>()
            .join(", ")
    };

    let headers: Value = response
        .headers()
        .keys()
        .map(|name| (name.as_str(), joined(name)))
        .collect();
    let cookies: Value = response
        .cookies()
        .map(|it| (it.name().to_owned(), it.value().to_owned()))
        .collect();
    let kind = headers["content-type"].as_str().unwrap_or_default().to_lowercase();
    let label = kind
        .split(';')
        .find_map(|part| part.trim().strip_prefix("charset="))
        .unwrap_or_default()
        .trim_matches('"');
    let (text, encoding, has_errors) = encoding_rs::Encoding::for_label(label.as_bytes())
        .unwrap_or(encoding_rs::UTF_8)
        .decode(&bytes);
    let is_binary = text.contains('\0') || has_errors && !kind.starts_with("text/");
    Ok(json!({
        "status_code": response.status().as_u16(), "headers": headers, "cookies": cookies, "encoding": encoding.name().to_lowercase(),
        "text": (!is_binary).then_some(&text), "content": is_binary.then(|| BASE64_STANDARD.encode(&bytes)),
        "json": serde_json::from_str::<Value>(&text).ok(),
    }))
}
