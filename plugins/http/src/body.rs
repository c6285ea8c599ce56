//! Builds the body of a request, and reads the body of a response.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, fail, http};
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use reqwest::multipart::{Form, Part};
use reqwest::{RequestBuilder, Response};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::client::pairs;

/// The limit on a response's body, after decompression.
pub const MAX_RESPONSE_BYTES: usize = 8 << 20;
const MAX_UPLOAD_BYTES: usize = 256 << 20;

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a path, [name, content] or [name, content, type]")]
pub enum Upload {
    File(PathBuf),
    Named(Option<String>, Text),
    Typed(Option<String>, Text, String),
}

pub enum Body {
    None,
    /// The content, and the content type to send unless a header gives one.
    Bytes(Vec<u8>, Option<&'static str>),
    Multipart(Vec<Field>),
}

pub struct Field {
    name: String,
    file_name: Option<String>,
    content: Vec<u8>,
    content_type: Option<String>,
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
            (None, None, Some(files)) => Self::multipart(call, &Map::new(), files)?,
            (None, Some(Value::Object(form)), Some(files)) => Self::multipart(call, &form, files)?,
            _ => fail!("a request has one body; give `json`, or else `data` and `files`"),
        })
    }

    fn multipart(call: &Call, form: &Map<String, Value>, files: BTreeMap<String, Upload>) -> Result<Self, Stop> {
        let mut fields = Vec::new();
        for (name, text) in pairs(form) {
            fields.push(Field {
                name: name.clone(),
                file_name: None,
                content: text.into(),
                content_type: None,
            });
        }

        let mut remaining_bytes = MAX_UPLOAD_BYTES;
        for (name, upload) in files {
            let field = match upload {
                Upload::File(path) => Field {
                    name,
                    file_name: path.file_name().map(|name| name.display().to_string()),
                    content: call.disk()?.read(&path, remaining_bytes)?,
                    content_type: None,
                },
                Upload::Named(file_name, text) => Field {
                    name,
                    file_name,
                    content: text.0.into(),
                    content_type: None,
                },
                Upload::Typed(file_name, text, content_type) => Field {
                    name,
                    file_name,
                    content: text.0.into(),
                    content_type: Some(content_type),
                },
            };
            remaining_bytes = remaining_bytes.saturating_sub(field.content.len());
            fields.push(field);
        }

        Ok(Self::Multipart(fields))
    }

    /// Adds this body to `request`. `has_content_type` says whether the caller has given that header.
    pub fn attach(&self, request: RequestBuilder, has_content_type: bool) -> Result<RequestBuilder, Stop> {
        match self {
            Self::None => Ok(request),
            Self::Bytes(bytes, Some(content_type)) if !has_content_type => {
                Ok(request.header(CONTENT_TYPE, *content_type).body(bytes.clone()))
            }
            Self::Bytes(bytes, _) => Ok(request.body(bytes.clone())),
            Self::Multipart(fields) => {
                let mut form = Form::new();
                for field in fields {
                    form = form.part(field.name.clone(), field.to_part()?);
                }
                Ok(request.multipart(form))
            }
        }
    }

    /// Returns the start of the body as text, unless it is missing or multipart.
    pub fn preview(&self) -> Option<String> {
        if let Self::Bytes(bytes, _) = self {
            Some(format!("{:.65535}", String::from_utf8_lossy(bytes)))
        } else {
            None
        }
    }
}

impl Field {
    fn to_part(&self) -> Result<Part, Stop> {
        let mut part = Part::bytes(self.content.clone());
        if let Some(file_name) = &self.file_name {
            part = part.file_name(file_name.clone());
        }
        if let Some(content_type) = &self.content_type {
            part = part.mime_str(content_type)?;
        }
        Ok(part)
    }
}

pub async fn read_bytes(response: &mut Response) -> Result<Vec<u8>, Stop> {
    let url = response.url().clone();
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| http::failure(&url, error))? {
        bytes.extend(chunk);
        if bytes.len() > MAX_RESPONSE_BYTES {
            fail!(
                "the answer is larger than the limit of {} MiB; use FA_download_file",
                MAX_RESPONSE_BYTES >> 20
            );
        }
    }
    Ok(bytes)
}

/// Reads a response into `{status_code, http_version, headers, cookies, encoding, text, content, json}`.
pub async fn read(mut response: Response) -> Result<Value, Stop> {
    let bytes = read_bytes(&mut response).await?;
    let headers = headers_as_json(response.headers());
    let cookies: Value = response
        .cookies()
        .map(|cookie| (cookie.name().to_owned(), cookie.value().to_owned()))
        .collect();
    let content_type = headers["content-type"].as_str().unwrap_or_default().to_lowercase();
    let (text, encoding, has_errors) = declared_encoding(&content_type).decode(&bytes);
    let is_binary = text.contains('\0') || has_errors && !content_type.starts_with("text/");

    Ok(json!({
        "status_code": response.status().as_u16(),
        "http_version": format!("{:?}", response.version()).replace("2.0", "2"),
        "headers": headers,
        "cookies": cookies,
        "encoding": encoding.name().to_lowercase(),
        "text": (!is_binary).then_some(&text),
        "content": is_binary.then(|| BASE64_STANDARD.encode(&bytes)),
        "json": serde_json::from_str::<Value>(&text).ok(),
    }))
}

/// The values of a header that is repeated are joined by commas.
pub fn headers_as_json(headers: &HeaderMap) -> Value {
    let mut object = json!({});
    for name in headers.keys() {
        let values = headers.get_all(name).iter();
        let values: Vec<_> = values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        object[name.as_str()] = values.join(", ").into();
    }
    object
}

/// Returns the `charset` of a content type, or else UTF-8.
fn declared_encoding(content_type: &str) -> &'static encoding_rs::Encoding {
    let charset = content_type
        .split(';')
        .find_map(|part| part.trim().strip_prefix("charset="));
    let label = charset.unwrap_or_default().trim_matches('"');
    encoding_rs::Encoding::for_label(label.as_bytes()).unwrap_or(encoding_rs::UTF_8)
}
