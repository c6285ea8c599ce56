//! Cassettes: JSON files of requests and their answers, in APITestka's format.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, Disk, fail, http, lock};
use reqwest::RequestBuilder;
use reqwest::header::{HeaderMap, SET_COOKIE};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{FILES, Pack, State, body};

const MAX_CASSETTE_BYTES: usize = 64 << 20;
/// These describe how a body was sent, and a cassette holds it decoded.
const TRANSFER_HEADERS: [&str; 4] = ["connection", "content-encoding", "content-length", "transfer-encoding"];

pub fn register(pack: &mut Pack) {
    pack.add("AT_cassette_lookup", FILES, look_up)
        .add("AT_cassette_record", FILES, record);
}

#[derive(Clone, Deserialize, Serialize, JsonSchema)]
pub struct Entry {
    method: String,
    url: String,
    request_body: Text,
    response_status: u16,
    response_body: Text,
    #[serde(default)]
    response_headers: BTreeMap<String, Text>,
}

impl Entry {
    fn is_for(&self, method: &str, url: &str, body: &str) -> bool {
        self.method.eq_ignore_ascii_case(method) && self.url == url && self.request_body.0 == body
    }

    pub fn to_response(&self) -> Result<hyper::Response<String>, Stop> {
        let mut response = hyper::Response::builder().status(self.response_status);
        for (name, Text(value)) in &self.response_headers {
            if !TRANSFER_HEADERS.contains(&name.to_lowercase().as_str()) {
                for line in value.split('\n') {
                    response = response.header(name, line);
                }
            }
        }
        Ok(response.body(self.response_body.0.clone())?)
    }
}

/// Keeps the calls of a plan from writing cassettes at the same time.
#[derive(Clone, Default)]
pub struct WriteLock(Arc<Mutex<()>>);

pub struct Cassette {
    disk: Disk,
    path: PathBuf,
    write_lock: WriteLock,
}

impl Cassette {
    /// A file that is not there is an empty cassette.
    pub fn open(call: &Call, state: &State, path: PathBuf) -> Result<Self, Stop> {
        let cassette = Self {
            disk: call.disk()?,
            path,
            write_lock: state.cassette_lock.clone(),
        };
        cassette.entries().map(|_| cassette)
    }

    fn entries(&self) -> Result<Vec<Entry>, Stop> {
        if self.disk.metadata(&self.path)?.is_none() {
            return Ok(Vec::new());
        }

        let value = farhand_actions::read_json(&self.disk.read_text(&self.path, MAX_CASSETTE_BYTES)?);
        let entries = value.and_then(|value| serde_json::from_value(value).map_err(|cause| cause.to_string()));
        entries.map_err(|cause| {
            Stop::Failed(format!(
                "{} is no cassette ({cause}); correct or remove it",
                self.path.display()
            ))
        })
    }

    pub fn find(&self, method: &str, url: &str, body: &str) -> Result<Option<Entry>, Stop> {
        Ok(self
            .entries()?
            .into_iter()
            .rfind(|entry| entry.is_for(method, url, body)))
    }

    fn add(&self, new: Entry) -> Result<(), Stop> {
        let _writing = lock(&self.write_lock.0);
        let mut entries = self.entries()?;
        entries.retain(|entry| !entry.is_for(&new.method, &new.url, &new.request_body.0));
        entries.push(new);

        let text = serde_json::to_string_pretty(&entries)?;
        if text.len() > MAX_CASSETTE_BYTES {
            fail!(
                "{} would exceed {} MiB; use another cassette",
                self.path.display(),
                MAX_CASSETTE_BYTES >> 20
            );
        }
        self.disk.save(&self.path, text.as_bytes())
    }

    /// Returns the entry for a request. If there is none, it sends the request, and adds one.
    pub async fn replay_or_record(&self, request: RequestBuilder) -> Result<Entry, Stop> {
        let (client, request) = request.build_split();
        let request = request?;
        let method = request.method().to_string();
        let url = request.url().clone();
        let request_body = as_text(request.body().map_or(Some(&[][..]), reqwest::Body::as_bytes), "request")?;
        if let Some(entry) = self.find(&method, url.as_str(), &request_body.0)? {
            return Ok(entry);
        }

        let mut response = client
            .execute(request)
            .await
            .map_err(|error| http::failure(&url, error))?;
        let entry = Entry {
            method,
            url: url.into(),
            request_body,
            response_status: response.status().as_u16(),
            response_body: as_text(Some(&body::read_bytes(&mut response).await?), "answer")?,
            response_headers: recorded_headers(response.headers())?,
        };
        self.add(entry.clone()).map(|()| entry)
    }
}

/// A cookie may have a comma in it, so several are kept as lines.
fn recorded_headers(headers: &HeaderMap) -> Result<BTreeMap<String, Text>, Stop> {
    let mut recorded = body::headers_as_json(headers);
    let cookies: Vec<_> = headers
        .get_all(SET_COOKIE)
        .iter()
        .map(|cookie| String::from_utf8_lossy(cookie.as_bytes()))
        .collect();
    if !cookies.is_empty() {
        recorded[SET_COOKIE.as_str()] = cookies.join("\n").into();
    }
    Ok(serde_json::from_value(recorded)?)
}

fn as_text(bytes: Option<&[u8]>, what: &str) -> Result<Text, Stop> {
    match bytes.map(str::from_utf8) {
        Some(Ok(text)) => Ok(Text(text.to_owned())),
        _ => fail!("a cassette holds only UTF-8 text, and the {what} is something else; send it without one"),
    }
}

/// Returns a cassette's entry for a request, or `{}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LookUp {
    file_path: PathBuf,
    method: String,
    url: String,
    #[serde(default)]
    body: Text,
}

fn look_up(args: LookUp, call: &Call, state: &State) -> Result<Value, Stop> {
    let entry = Cassette::open(call, state, args.file_path)?.find(&args.method, &args.url, &args.body.0)?;
    Ok(entry.map_or(json!({}), |entry| json!(entry)))
}

/// Put a request and its answer into a cassette, in place of any entry for the same request.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Record {
    file_path: PathBuf,
    #[serde(flatten)]
    entry: Entry,
}

fn record(args: Record, call: &Call, state: &State) -> Result<Value, Stop> {
    Cassette::open(call, state, args.file_path)?
        .add(args.entry)
        .map(|()| Value::Null)
}
