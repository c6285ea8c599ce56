//! Answers the requests of the console's page.

use std::fmt::Display;

use farhand_cli::{Exit, Failure, parse_since};
use farhand_fleet::Package;
use farhand_http::{Incoming, Request, Response, StatusCode, response};
use farhand_system::Program;
use http_body_util::{BodyExt, Limited};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::jobs::Jobs;
use crate::commands::fleet::setup::load_member;
use crate::commands::fleet::{audit, package, show};
use crate::commands::many::Host;
use crate::connect::ConnectOptions;
use crate::fleet::ListedHost;

pub struct Api {
    options: ConnectOptions,
    pub jobs: Jobs,
}

#[derive(Deserialize)]
struct Connect {
    host: String,
}

#[derive(Deserialize)]
struct Run {
    hosts: Vec<String>,
    plan: String,
}

pub fn error(status: StatusCode, message: impl Display) -> Response<String> {
    let mut response = respond(&json!({"error": message.to_string()}));
    *response.status_mut() = status;
    response
}

fn respond(body: &Value) -> Response<String> {
    response::uncached("application/json", body.to_string())
}

fn bad_request(reason: impl Display) -> Failure {
    Exit::Usage.because(reason)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body)
        .map_err(|cause| bad_request(format_args!("the request is wrong ({cause}); reload the page")))
}

impl Api {
    pub fn new(options: ConnectOptions) -> Self {
        Self {
            options,
            jobs: Jobs::default(),
        }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Response<String> {
        self.route(request).await.unwrap_or_else(|failure| {
            let status = match failure.exit() {
                Exit::Usage => StatusCode::BAD_REQUEST,
                Exit::Refused => StatusCode::FORBIDDEN,
                Exit::Unreachable => StatusCode::BAD_GATEWAY,
                Exit::Failed => StatusCode::CONFLICT,
            };
            error(status, failure)
        })
    }

    async fn route(&self, request: Request<Incoming>) -> Result<Response<String>, Failure> {
        let (head, body) = request.into_parts();
        let body = Limited::new(body, 2 * Package::MAX_BYTES as usize).collect().await;
        let body = body.map_err(|cause| bad_request(format_args!("the request has not arrived ({cause})")))?;
        let body = body.to_bytes();

        let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
        let values = |name: &str| Vec::from_iter(query.filter(|(key, _)| key == name).map(|(_, it)| it.into_owned()));
        let since = || parse_since(values("since").first().map_or("1d", String::as_str)).map_err(bad_request);
        let member = || load_member(&self.options);

        let segments: Vec<&str> = head.uri.path().split('/').skip(2).collect();
        let answer = match (head.method.as_str(), &segments[..]) {
            ("GET", ["fleet"]) => {
                let mut member = member()?;
                member.sync().await?;
                show::policy_json(&member)?
            }
            ("GET", ["hosts"]) => {
                let inventory = member()?.list_hosts().await?;
                let hosts = Value::from_iter(inventory.current().map(ListedHost::to_json));
                json!({"hosts": hosts, "warnings": inventory.warnings})
            }
            ("GET", ["audit"]) => json!({"rows": audit::to_json(&audit::read(&mut member()?, since()?, None).await?)}),
            ("GET", ["audit.csv"]) => {
                let text = audit::to_csv(&audit::read(&mut member()?, since()?, None).await?)?;
                return Ok(response::uncached("text/csv; charset=utf-8", text));
            }
            ("POST", ["change"]) => super::changes::apply(&mut member()?, parse(&body)?).await?,
            ("POST", ["connect"]) => self.connect(parse(&body)?).await?,
            ("POST", ["run"]) => json!({"job": self.run(parse(&body)?).await?}),
            ("POST", ["update"]) => {
                let (package, bytes) = package::repack(&body).map_err(bad_request)?;
                json!({"job": self.jobs.start_update(member()?, package, bytes, values("tag"))})
            }
            ("GET", ["jobs", number]) => self.jobs.describe(number)?,
            ("POST", ["jobs", number, "cancel"]) => self.jobs.cancel(number)?,
            _ => {
                return Ok(error(
                    StatusCode::NOT_FOUND,
                    "there is no such request; reload the page",
                ));
            }
        };
        Ok(respond(&answer))
    }

    /// Opens a window, and says why if that ends at once.
    async fn connect(&self, request: Connect) -> Result<Value, Failure> {
        let inventory = load_member(&self.options)?.list_hosts().await?;
        let host = inventory.find(&request.host)?;

        let mut command = Program::itself();
        command.arg(host.identity.id.to_string());
        command.args(self.options.no_mdns.then_some("--no-mdns"));
        command.envs(self.options.signal_override().map(|signal| ("FARHAND_SIGNAL", signal)));
        self.jobs.open_window(command).await?;
        Ok(json!({"message": format!("Connecting to {}.", host.name)}))
    }

    async fn run(&self, request: Run) -> Result<u64, Failure> {
        let plan = request.plan.trim_start_matches('\u{feff}').to_owned();
        farhand_actions::check_syntax(&plan).map_err(bad_request)?;

        let inventory = load_member(&self.options)?.list_hosts().await?;
        let by_id: std::collections::HashMap<_, _> = inventory
            .current()
            .map(|it| (it.host.identity.id.to_string(), &it.host))
            .collect();
        let mut hosts = Vec::new();
        for id in request.hosts {
            let host = by_id.get(&id).map_or_else(|| inventory.find(&id), |host| Ok(*host))?;
            let target = host.identity.id.to_string();
            hosts.push(Host {
                name: host.name.clone(),
                client: self
                    .options
                    .client_without_secrets(target.parse().map_err(bad_request)?)?,
                target,
            });
        }
        Ok(self.jobs.start_plan(hosts, plan))
    }
}
