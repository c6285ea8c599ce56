//! Notifications, to the sinks that the host's owner has set. Their addresses are secrets, and are never told.

use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, Settings, Sink, SinkKind, fail, http};
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Message, SmtpTransport, Transport};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{NETWORK, Pack, State};

const PATIENCE: Duration = Duration::from_secs(15);
/// The port on which a mail server speaks TLS from the start.
const SUBMISSIONS: u16 = 465;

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
/// each one's name.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Notice {
    subject: Text,
    #[serde(default)]
    body: Text,
    #[serde(default)]
    level: Level,
}

fn send(notice: Notice, call: &Call, _: &State) -> Result<Value, Stop> {
    let loaded = call
        .caller
        .config
        .as_deref()
        .map(Settings::load_with_problems)
        .transpose()
        .map_err(Stop::Failed)?;

    let (Settings { sinks, .. }, problems) = loaded.unwrap_or_default();
    if sinks.is_empty() {
        fail!("there is nowhere to send it; add `[[notify.sinks]]` to the host's config.toml");
    }

    let failure = |(sink, problem): (&Sink, Option<String>)| {
        let reason = problem.or_else(|| match notice.deliver(call, &sink.kind) {
            Err(Stop::Failed(reason)) => Some(reason),
            _ => None,
        })?;
        Some(format!("`{}`: {reason}", sink.name))
    };

    let failures: Vec<_> = sinks.iter().zip(problems).filter_map(failure).collect();
    call.check()?;
    if !failures.is_empty() {
        fail!(
            "{} of {} sinks did not take it: {}",
            failures.len(),
            sinks.len(),
            failures.join("; ")
        );
    }

    Ok(sinks.iter().map(|sink| (sink.name.as_str(), "sent")).collect())
}

/// At most `limit` characters of `text`. The reader is told if there were more.
fn shortened(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_some() {
        format!("{text:.limit$}… (cut short)")
    } else {
        text.to_owned()
    }
}

/// `text`, with a backslash before what Markdown would read.
fn plain_markdown(text: &str) -> String {
    text.chars()
        .flat_map(|c| "\\*_~`|>[]#<".contains(c).then_some('\\').into_iter().chain([c]))
        .collect()
}

impl Notice {
    /// Each service has its own limit, and its own markup, in which the text must stay text.
    fn deliver(&self, call: &Call, sink: &SinkKind) -> Result<(), Stop> {
        let subject = shortened(&self.subject.0.replace(['\r', '\n'], " "), 250);
        let body = shortened(&self.body.0, 16_000);
        let (mark, colour) = [("", "Default"), ("⚠️ ", "Warning"), ("🚨 ", "Attention")][self.level as usize];
        let post = |url: &str, headers: &[(&String, &String)], content: Value| {
            let Ok(url) = http::parse_url(url) else {
                fail!("its URL is no web address; correct it")
            };

            let request = http::build(http::client().timeout(PATIENCE))?
                .post(url.clone())
                .header("content-type", "application/json");
            let request = headers
                .iter()
                .fold(request, |request, &(name, value)| request.header(name, value));
            let sent = async {
                request
                    .body(content.to_string())
                    .send()
                    .await
                    .map_err(|error| http::failure(&url, error))
            };

            match call.wait(sent)?.status() {
                status if status.is_success() => Ok(()),
                status => fail!("{} answered {status}; check the sink's settings", http::server(&url)),
            }
        };

        match sink {
            SinkKind::Webhook { url, extra_headers } => post(
                url,
                &extra_headers.iter().collect::<Vec<_>>(),
                json!({"subject": subject, "body": body, "level": self.level}),
            ),
            SinkKind::Slack { webhook_url } => {
                let text = format!("{mark}{subject}\n{body}")
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;");
                post(webhook_url, &[], json!({"text": text, "mrkdwn": false}))
            }
            SinkKind::Discord { webhook_url } => {
                let text = format!("{mark}**{}**\n{}", plain_markdown(&subject), plain_markdown(&body));
                post(
                    webhook_url,
                    &[],
                    json!({"content": shortened(&text, 1900), "allowed_mentions": {"parse": []}}),
                )
            }
            SinkKind::Teams { webhook_url } => {
                let block = |run: Value| json!({"type": "RichTextBlock", "inlines": [run]});
                let title = json!({"type": "TextRun", "text": subject, "weight": "Bolder", "color": colour});
                let card = json!({"type": "AdaptiveCard", "version": "1.4", "body": [block(title), block(json!({"type": "TextRun", "text": shortened(&body, 6000)}))]});
                post(
                    webhook_url,
                    &[],
                    json!({"type": "message", "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}]}),
                )
            }
            SinkKind::Telegram {
                bot_token,
                chat_id,
                url,
            } => {
                let url = format!(
                    "{}/bot{}/sendMessage",
                    url.as_deref().unwrap_or("https://api.telegram.org"),
                    bot_token
                );
                post(
                    &url,
                    &[],
                    json!({"chat_id": chat_id.0, "text": format!("{mark}{subject}\n{}", shortened(&body, 3700))}),
                )
            }
            SinkKind::Pagerduty { routing_key, url } => {
                let payload = json!({"summary": subject, "source": farhand_system::machine_name(), "severity": self.level, "custom_details": {"body": body}});
                let event = json!({"routing_key": routing_key, "event_action": "trigger", "payload": payload});
                post(
                    url.as_deref().unwrap_or("https://events.pagerduty.com/v2/enqueue"),
                    &[],
                    event,
                )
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
                let mailbox = |text: &String| {
                    text.parse()
                        .map_err(|_| Stop::Failed(format!("`{text}` is no email address; correct it")))
                };
                let level = ["INFO", "WARNING", "ERROR"][self.level as usize];
                let mut message = Message::builder()
                    .from(mailbox(sender)?)
                    .subject(format!("[{level}] {subject}"))
                    .header(ContentType::TEXT_PLAIN);
                for recipient in recipients.clone().all() {
                    message = message.to(mailbox(&recipient)?);
                }

                let mut server = match (use_tls, *port) {
                    (false, _) => SmtpTransport::builder_dangerous(host),
                    (_, SUBMISSIONS) => SmtpTransport::relay(host)?,
                    _ => SmtpTransport::starttls_relay(host)?,
                };
                if let Some(name) = username {
                    server = server.credentials(Credentials::new(name.clone(), password.clone().unwrap_or_default()));
                }

                let sent = server
                    .port(*port)
                    .timeout(Some(PATIENCE))
                    .build()
                    .send(&message.body(body)?);
                sent.map(drop).map_err(|cause| {
                    Stop::Failed(format!(
                        "{host}:{port} did not take the mail ({cause}); check the sink's settings"
                    ))
                })
            }
        }
    }
}
