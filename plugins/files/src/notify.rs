//! The commands that send notifications to the sinks that the host's owner has configured. A sink's URL is a secret,
//! and never appears in a message or a result.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, Settings, SinkKind, fail, http, lock};
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Message, SmtpTransport, Transport};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{NETWORK, Pack, State};

const SEND_TIMEOUT: Duration = Duration::from_secs(15);
/// The port on which a mail server speaks TLS from the start.
const IMPLICIT_TLS_PORT: u16 = 465;

pub fn register(pack: &mut Pack) {
    pack.add("FA_notify_send", NETWORK, send)
        .add("FA_notify_list", NETWORK, list);
}

/// Returns `{name, type}` for each sink in the host's config.toml.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {}

fn list(_: List, call: &Call, _: &State) -> Result<Value, Stop> {
    Ok(call
        .settings()?
        .sinks
        .iter()
        .map(|sink| json!({"name": sink.name, "type": sink.type_name}))
        .collect())
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Level {
    #[default]
    Info,
    Warning,
    Error,
}

/// Send a message to every sink. If one fails, so does the step, once the others have been tried. Returns `sent` by
/// each one's name, or `dedup` if the plan has just sent it the same.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SendArgs {
    subject: Text,
    #[serde(default)]
    body: Text,
    #[serde(default)]
    level: Level,
    /// The name of the only sink to send it to.
    sink: Option<String>,
}

/// When the plan has sent each message to each sink, as far as `dedup_seconds` reaches back.
#[derive(Default)]
pub struct RecentMessages(Mutex<BTreeMap<String, Instant>>);

impl RecentMessages {
    fn send_once(&self, key: String, window: Duration, send: impl FnOnce() -> Result<(), Stop>) -> Result<&str, Stop> {
        lock(&self.0).retain(|_, sent_at| sent_at.elapsed() < window);
        if lock(&self.0).contains_key(&key) {
            return Ok("dedup");
        }

        send()?;
        lock(&self.0).insert(key, Instant::now());
        Ok("sent")
    }
}

fn send(args: SendArgs, call: &Call, state: &State) -> Result<Value, Stop> {
    let (Settings { sinks, .. }, problems) = match &call.caller.config {
        Some(path) => Settings::load_with_problems(path).map_err(Stop::Failed)?,
        None => Default::default(),
    };
    if sinks.is_empty() {
        fail!("there is nowhere to send it; add `[[notify.sinks]]` to the host's config.toml");
    }

    if let Some(name) = &args.sink
        && !sinks.iter().any(|sink| sink.name == *name)
    {
        fail!("there is no sink `{name:.80}`; FA_notify_list shows them");
    }

    let window = call
        .caller
        .config
        .as_deref()
        .map(Settings::load_dedup_window)
        .transpose()
        .map_err(Stop::Failed)?;
    let notification = Notification {
        subject: shortened(&args.subject.0.replace(['\r', '\n'], " "), 250),
        body: shortened(&args.body.0, 16_000),
        level: args.level,
    };
    let mut failures = Vec::new();
    let mut outcomes = serde_json::Map::new();
    for (sink, problem) in sinks.iter().zip(problems) {
        if args.sink.as_ref().is_some_and(|name| *name != sink.name) {
            continue;
        }

        let key = json!([sink.name, notification.subject, notification.body, args.level]).to_string();
        let deliver = || match problem {
            Some(reason) => Err(Stop::Failed(reason)),
            None => notification.deliver(call, &sink.kind),
        };
        match state
            .recent_messages
            .send_once(key, window.unwrap_or_default(), deliver)
        {
            Ok(outcome) => drop(outcomes.insert(sink.name.clone(), outcome.into())),
            Err(Stop::Failed(reason)) => failures.push(format!("`{}`: {reason}", sink.name)),
            Err(stop) => return Err(stop),
        }
    }

    call.check()?;
    if !failures.is_empty() {
        fail!(
            "{} of {} sinks did not take it: {}",
            failures.len(),
            failures.len() + outcomes.len(),
            failures.join("; ")
        );
    }
    Ok(outcomes.into())
}

/// Returns at most `limit` characters of `text`, with a note if there were more.
fn shortened(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_some() {
        format!("{text:.limit$}… (cut short)")
    } else {
        text.to_owned()
    }
}

fn escape_markdown(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if "\\*_~`|>[]#<".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

/// A message that is ready to send. Each service has its own limit on length, and its own markup to escape.
struct Notification {
    subject: String,
    body: String,
    level: Level,
}

impl Notification {
    fn deliver(&self, call: &Call, sink: &SinkKind) -> Result<(), Stop> {
        let post = |url: &str, content: Value| post_json(call, url, &BTreeMap::new(), &content);
        match sink {
            SinkKind::Webhook { url, extra_headers } => {
                let content = json!({"subject": self.subject, "body": self.body, "level": self.level});
                post_json(call, url, extra_headers, &content)
            }
            SinkKind::Slack { webhook_url } => post(webhook_url, self.for_slack()),
            SinkKind::Discord { webhook_url } => post(webhook_url, self.for_discord()),
            SinkKind::Teams { webhook_url } => post(webhook_url, self.for_teams()),
            SinkKind::Telegram {
                bot_token,
                chat_id,
                url,
            } => {
                let api = url.as_deref().unwrap_or("https://api.telegram.org");
                post(
                    &format!("{api}/bot{bot_token}/sendMessage"),
                    self.for_telegram(&chat_id.0),
                )
            }
            SinkKind::Pagerduty { routing_key, url } => {
                let url = url.as_deref().unwrap_or("https://events.pagerduty.com/v2/enqueue");
                post(url, self.for_pagerduty(routing_key))
            }
            SinkKind::Email {
                host,
                port,
                sender,
                recipients,
                username,
                password,
                use_tls,
            } => {
                let message = self.for_email(sender, &recipients.clone().all())?;
                let password = password.clone().unwrap_or_default();
                let credentials = username.clone().map(|name| Credentials::new(name, password));
                send_email(host, *port, *use_tls, credentials, &message)
            }
        }
    }

    fn icon(&self) -> &'static str {
        match self.level {
            Level::Info => "",
            Level::Warning => "⚠️ ",
            Level::Error => "🚨 ",
        }
    }

    fn for_slack(&self) -> Value {
        let text = format!("{}{}\n{}", self.icon(), self.subject, self.body);
        let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        json!({"text": escaped, "mrkdwn": false})
    }

    fn for_discord(&self) -> Value {
        let subject = escape_markdown(&self.subject);
        let text = format!("{}**{subject}**\n{}", self.icon(), escape_markdown(&self.body));
        json!({"content": shortened(&text, 1900), "allowed_mentions": {"parse": []}})
    }

    fn for_teams(&self) -> Value {
        let colour = match self.level {
            Level::Info => "Default",
            Level::Warning => "Warning",
            Level::Error => "Attention",
        };
        let title = json!({"type": "TextRun", "text": self.subject, "weight": "Bolder", "color": colour});
        let body = json!({"type": "TextRun", "text": shortened(&self.body, 6000)});
        let blocks = [title, body].map(|run| json!({"type": "RichTextBlock", "inlines": [run]}));

        let card = json!({"type": "AdaptiveCard", "version": "1.4", "body": blocks});
        let attachment = json!({"contentType": "application/vnd.microsoft.card.adaptive", "content": card});
        json!({"type": "message", "attachments": [attachment]})
    }

    fn for_telegram(&self, chat_id: &str) -> Value {
        let text = format!("{}{}\n{}", self.icon(), self.subject, shortened(&self.body, 3700));
        json!({"chat_id": chat_id, "text": text})
    }

    fn for_pagerduty(&self, routing_key: &str) -> Value {
        let payload = json!({
            "summary": self.subject,
            "source": farhand_system::machine_name(),
            "severity": self.level,
            "custom_details": {"body": self.body},
        });
        json!({"routing_key": routing_key, "event_action": "trigger", "payload": payload})
    }

    fn for_email(&self, sender: &str, recipients: &[String]) -> Result<Message, Stop> {
        let mailbox = |text: &str| {
            text.parse()
                .map_err(|_| Stop::Failed(format!("`{text}` is no email address; correct it")))
        };
        let level = match self.level {
            Level::Info => "INFO",
            Level::Warning => "WARNING",
            Level::Error => "ERROR",
        };

        let sender: Mailbox = mailbox(sender)?;
        let id = format!("<{:032x}@{}>", fastrand::u128(..), sender.email.domain());
        let mut message = Message::builder()
            .message_id(Some(id))
            .from(sender)
            .subject(format!("[{level}] {}", self.subject))
            .header(ContentType::TEXT_PLAIN);
        for recipient in recipients {
            message = message.to(mailbox(recipient)?);
        }
        Ok(message.body(self.body.clone())?)
    }
}

fn post_json(call: &Call, url: &str, headers: &BTreeMap<String, String>, content: &Value) -> Result<(), Stop> {
    // The error of `parse_url` would quote the URL.
    let Ok(url) = http::parse_url(url) else {
        fail!("its URL is no web address; correct it")
    };

    let client = http::build(http::client().timeout(SEND_TIMEOUT))?;
    let mut request = client
        .post(url.clone())
        .header("content-type", "application/json")
        .body(content.to_string());
    for (name, value) in headers {
        request = request.header(name, value);
    }

    let response = call.wait(async { request.send().await.map_err(|error| http::failure(&url, error)) })?;
    let status = response.status();
    if !status.is_success() {
        fail!("{} answered {status}; check the sink's settings", http::server(&url));
    }
    Ok(())
}

fn send_email(
    host: &str,
    port: u16,
    use_tls: bool,
    credentials: Option<Credentials>,
    message: &Message,
) -> Result<(), Stop> {
    let mut builder = match (use_tls, port) {
        (false, _) => SmtpTransport::builder_dangerous(host),
        (true, IMPLICIT_TLS_PORT) => SmtpTransport::relay(host)?,
        (true, _) => SmtpTransport::starttls_relay(host)?,
    };
    if let Some(credentials) = credentials {
        builder = builder.credentials(credentials);
    }

    let transport = builder.port(port).timeout(Some(SEND_TIMEOUT)).build();
    match transport.send(message) {
        Ok(_) => Ok(()),
        Err(cause) => fail!("{host}:{port} did not take the mail ({cause}); check the sink's settings"),
    }
}
