//! The changes to the policy that the console's page can ask for.

use farhand_cli::{Exit, Failure};
use farhand_fleet::{Change, names};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::commands::fleet::args::parse_period;
use crate::commands::fleet::setup;
use crate::fleet::Member;

/// A change as a form has it, with its keys and periods still as text.
#[derive(Deserialize)]
#[serde(tag = "change", rename_all = "kebab-case")]
pub enum Form {
    Grant {
        subject: String,
        name: Option<String>,
        tags: Vec<String>,
        allow: Vec<String>,
        period: Option<String>,
        ask: bool,
    },
    Revoke {
        name: String,
        tag: Option<String>,
    },
    Invite {
        tags: Vec<String>,
        uses: u32,
        period: String,
    },
    CloseInvitation {
        id: String,
    },
    AddToTeam {
        team: String,
        subject: String,
        name: Option<String>,
    },
    RemoveFromTeam {
        team: String,
        name: String,
    },
    AddAdmin {
        key: String,
        name: String,
    },
    RemoveAdmin {
        name: String,
    },
    EditHost {
        host: String,
        name: Option<String>,
        tags: Option<Vec<String>>,
    },
    RemoveHost {
        host: String,
    },
    Renew,
    StopUpdate,
}

fn valid<T>(parsed: Result<T, impl std::fmt::Display>) -> Result<T, Failure> {
    parsed.map_err(|reason| Exit::Usage.because(reason))
}

pub async fn apply(member: &mut Member, form: Form) -> Result<Value, Failure> {
    let change = match form {
        Form::Invite { tags, uses, period } => {
            let (message, link) = setup::invite(member, tags, uses, valid(parse_period(&period))?).await?;
            return Ok(json!({"message": message, "link": link.to_string()}));
        }
        Form::Grant {
            subject,
            name,
            tags,
            allow,
            period,
            ask,
        } => Change::Grant {
            subject: valid(subject.parse())?,
            name,
            tags,
            allow: valid(allow.join(",").parse())?,
            period: valid(period.as_deref().map(parse_period).transpose())?,
            ask,
        },
        Form::Revoke { name, tag } => Change::Revoke { name, tag },
        Form::CloseInvitation { id } => Change::CloseInvitation { id },
        Form::AddToTeam { team, subject, name } => Change::AddToTeam {
            team,
            subject: valid(subject.parse())?,
            name,
        },
        Form::RemoveFromTeam { team, name } => Change::RemoveFromTeam { team, name },
        Form::AddAdmin { key, name } => Change::AddAdministrator {
            key: valid(names::parse_key(&key))?,
            name,
        },
        Form::RemoveAdmin { name } => Change::RemoveAdministrator { name },
        Form::EditHost { host, name, tags } => member.host_change(&host, name, tags).await?,
        Form::RemoveHost { host } => Change::RemoveHost {
            host: member.find_any_host(&host).await?,
        },
        Form::Renew => Change::Renew { lifetime: None },
        Form::StopUpdate => Change::StopRollouts,
    };
    Ok(json!({"message": member.change(&change).await?, "link": null}))
}
