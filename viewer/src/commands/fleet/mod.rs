//! `farhand-viewer fleet`, `key` and `login`.

mod args;
mod audit;
mod console;
mod local_page;
mod login;
mod package;
mod setup;
mod show;
mod update;

use std::io::{self, Write};

pub use args::FleetCommand;
use args::{AdminCommand, ProviderArgs, TeamCommand};
use farhand_cli::Failure;
use farhand_fleet::oidc::ProviderKeys;
use farhand_fleet::{Change, Provider, time};
use farhand_protocol::printable;
pub use login::{LoginArgs, login, logout};
use setup::load_member;
pub use setup::print_key;

use crate::connect::ConnectOptions;
use crate::fleet::{Member, failure};

pub async fn run(command: FleetCommand, options: &ConnectOptions) -> Result<(), Failure> {
    let mut member = match command {
        FleetCommand::Init { name, own_name } => return setup::init(&name, own_name, options).await,
        FleetCommand::Join { link } => return setup::join(&link).await,
        FleetCommand::Leave => return setup::leave(),
        FleetCommand::Recover { link, own_name } => return setup::recover(link, own_name, options).await,
        _ => load_member(options)?,
    };

    let result = run_as_member(command, &mut member, options).await;
    if let Some(warning) = member.fleet().expiry_warning(time::now()) {
        log::warn!("{warning}");
    }
    result
}

async fn run_as_member(command: FleetCommand, member: &mut Member, options: &ConnectOptions) -> Result<(), Failure> {
    use FleetCommand::*;
    let change = match command {
        Show { json } => return show::policy(member, json).await,
        Hosts { tag, json } => return show::hosts(member, &tag, json).await,
        Audit(args) => return audit::print(member, &args).await,
        Console { port } => return console::serve(member, port, options).await,
        Update(args) if args.stop => Change::StopRollouts,
        Update(args) => return update::run(member, args).await,
        Restore => return setup::restore(member).await,
        Renew { force: true, .. } => return setup::supersede(member).await,
        Invite { tag, uses, period } => {
            let (summary, link) = setup::invite(member, tag, uses, period).await?;
            writeln!(io::stdout(), "{link}")?;
            return Ok(writeln!(io::stderr(), "{summary}")?);
        }

        Uninvite { id } => Change::CloseInvitation { id },
        Grant {
            subject,
            name,
            tag,
            allow,
            period,
            ask,
        } => Change::Grant {
            subject,
            name,
            tags: tag,
            allow,
            period,
            ask,
        },
        Revoke { name, tag } => Change::Revoke { name, tag },
        Team(TeamCommand::Add { team, subject, name }) => Change::AddToTeam { team, subject, name },
        Team(TeamCommand::Remove { team, name }) => Change::RemoveFromTeam { team, name },
        Provider(args) => Change::SetProvider(checked_provider(args).await?),
        Admin(AdminCommand::Add { key, name }) => Change::AddAdministrator { key, name },
        Admin(AdminCommand::Remove { name }) => Change::RemoveAdministrator { name },
        Admin(AdminCommand::Replace { name, key }) => Change::ReplaceAdministrator { name, key },
        Renew { lifetime, .. } => Change::Renew { lifetime },
        Edit { host, name, tag } => member.host_change(&host, name, tag).await?,
        Remove { host } => Change::RemoveHost {
            host: member.find_any_host(&host).await?,
        },
        Init { .. } | Join { .. } | Leave | Recover { .. } => return Ok(()),
    };

    let summary = member.change(&change).await?;
    Ok(writeln!(io::stdout(), "{}", printable(&summary))?)
}

/// Asks the provider for its keys, so that a mistake in its address shows now.
async fn checked_provider(args: ProviderArgs) -> Result<Option<Provider>, Failure> {
    let Some((issuer, client_id)) = args.issuer.zip(args.client_id) else {
        return Ok(None);
    };
    let provider = Provider {
        issuer: issuer.trim().to_owned(),
        client_id: client_id.trim().to_owned(),
        client_secret: std::env::var("FARHAND_CLIENT_SECRET").ok().filter(|it| !it.is_empty()),
        scopes: args.scope,
        session: args.session,
    };

    ProviderKeys::fetch(&provider, time::now()).await.map_err(failure)?;
    Ok(Some(provider))
}
