//! The arguments of `farhand-viewer fleet`.

use std::path::PathBuf;
use std::time::SystemTime;

use clap::Subcommand;
use farhand_cli::parse_since;
use farhand_fleet::{Subject, names};
use farhand_protocol::{DeviceId, Permissions};

#[derive(Subcommand)]
pub enum FleetCommand {
    /// Make a fleet on the --signal server, with this device as its administrator
    Init {
        /// The fleet's name
        name: String,
        /// Your own name in the fleet [default: this machine's]
        #[arg(long = "as", value_name = "NAME")]
        own_name: Option<String>,
    },
    /// Print a link for `farhand-host join`
    Invite {
        /// A tag for the hosts that join by it
        #[arg(long, value_delimiter = ',')]
        tag: Vec<String>,
        /// How many hosts can join by it
        #[arg(long, value_name = "N", default_value_t = 10)]
        uses: u32,
        /// For how long they can
        #[arg(long = "for", value_name = "PERIOD", default_value = "1d", value_parser = parse_period)]
        period: i64,
    },
    /// Let no more hosts join by an invitation
    Uninvite {
        /// The invitation, as `fleet show` lists it
        id: String,
    },
    /// Pin a fleet from the link for colleagues, and print this device's key
    Join {
        /// The link that `fleet show` prints
        link: String,
    },
    /// Forget the fleet on this device
    Leave,
    /// Let a device, a person or a group into the hosts that have a tag
    Grant {
        /// A device's key, an e-mail address, group:NAME at the identity provider, team:NAME, or a name that is known
        #[arg(value_name = "KEY")]
        subject: Subject,
        /// The name to list it under; a new key needs one
        #[arg(long)]
        name: Option<String>,
        /// A tag of the hosts, or * for every host
        #[arg(long, required = true, value_delimiter = ',')]
        tag: Vec<String>,
        /// The permissions
        #[arg(long, value_name = "LIST", default_value = "view,input")]
        allow: Permissions,
        /// For how long, as in 8h [default: until it is revoked]
        #[arg(long = "for", value_name = "PERIOD", value_parser = parse_period)]
        period: Option<i64>,
        /// Have the host's user accept each session
        #[arg(long)]
        ask: bool,
    },
    /// Take back what a name has been granted, and end its sessions
    Revoke {
        /// The name, or an e-mail address
        name: String,
        /// Only the grant on this tag
        #[arg(long)]
        tag: Option<String>,
    },
    /// The groups of people that the fleet itself keeps
    #[command(subcommand)]
    Team(TeamCommand),
    /// Name the OpenID Connect provider at which people sign in
    Provider(ProviderArgs),
    /// The administrators
    #[command(subcommand)]
    Admin(AdminCommand),
    /// Make this device the only administrator, with the recovery key in FARHAND_RECOVERY_SECRET or at a prompt
    Recover {
        /// The link for colleagues, if this device does not know the fleet
        link: Option<String>,
        /// Your own name in the fleet [default: this machine's]
        #[arg(long = "as", value_name = "NAME")]
        own_name: Option<String>,
    },
    /// Sign the policy again, so that it does not expire
    Renew {
        /// For how long each version is valid from now on [default: as before, at first 30d]
        #[arg(long = "for", value_name = "PERIOD", value_parser = parse_period)]
        lifetime: Option<i64>,
        /// Put this device's policy in the place of any other, and lose what only that has
        #[arg(long, conflicts_with = "lifetime")]
        force: bool,
    },
    /// Give a server that has lost its data this device's policy, and let the hosts that this device knows return
    Restore,
    /// Show the policy: administrators, grants, teams, invitations and updates
    Show {
        /// Print it as one JSON object
        #[arg(long)]
        json: bool,
    },
    /// List the hosts that you may reach
    Hosts {
        /// Only those that have this tag
        #[arg(long, value_delimiter = ',')]
        tag: Vec<String>,
        /// Print them as a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Give a host another name, or other tags
    #[command(group = clap::ArgGroup::new("changes").required(true).multiple(true))]
    Edit {
        /// Its name or its ID
        host: String,
        /// Its new name
        #[arg(long, group = "changes")]
        name: Option<String>,
        /// Its tags from now on
        #[arg(long, group = "changes", value_delimiter = ',')]
        tag: Option<Vec<String>>,
    },
    /// Remove a host from the fleet for good
    Remove {
        /// Its name or its ID
        host: String,
    },
    /// List the audit log of all hosts; exit with 1 if rows are missing
    Audit(AuditArgs),
    /// Roll a package out in stages
    Update(UpdateArgs),
    /// Manage the fleet in a web page, which this machine serves on loopback
    Console {
        /// The port [default: any that is free]
        #[arg(long)]
        port: Option<u16>,
    },
}

impl FleetCommand {
    /// Whether the command works on a fleet that this device is in already.
    pub fn needs_fleet(&self) -> bool {
        !matches!(
            self,
            Self::Init { .. } | Self::Join { .. } | Self::Leave | Self::Recover { .. }
        )
    }
}

#[derive(Subcommand)]
pub enum TeamCommand {
    /// Put someone in a team, which is made if it is new
    Add {
        /// The team
        team: String,
        /// A device's key, or an e-mail address
        #[arg(value_name = "KEY")]
        subject: Subject,
        /// The name to list it under; a new key needs one
        #[arg(long)]
        name: Option<String>,
    },
    /// Take someone out of a team
    Remove {
        /// The team
        team: String,
        /// Their name
        name: String,
    },
}

#[derive(Subcommand)]
pub enum AdminCommand {
    /// Make a device an administrator
    Add {
        /// Its key
        #[arg(value_parser = names::parse_key)]
        key: DeviceId,
        /// The name to list it under
        #[arg(long)]
        name: String,
    },
    /// Remove another administrator
    Remove {
        /// Their name
        name: String,
    },
    /// Give another administrator a new key
    Replace {
        /// Their name
        name: String,
        /// Their new key
        #[arg(value_parser = names::parse_key)]
        key: DeviceId,
    },
}

#[derive(clap::Args)]
pub struct ProviderArgs {
    /// The provider's issuer, as in https://login.example.com
    #[arg(required_unless_present = "none", requires = "client_id")]
    pub issuer: Option<String>,
    /// The ID of the client that is registered there. A secret, if it needs one, goes in FARHAND_CLIENT_SECRET
    #[arg(long, value_name = "ID")]
    pub client_id: Option<String>,
    /// A scope to ask for besides openid and email, such as groups
    #[arg(long, value_delimiter = ',')]
    pub scope: Vec<String>,
    /// For how long a sign-in counts
    #[arg(long = "for", value_name = "PERIOD", default_value = "12h", value_parser = parse_period)]
    pub session: i64,
    /// Have no provider
    #[arg(long, conflicts_with = "issuer")]
    pub none: bool,
}

#[derive(clap::Args)]
pub struct AuditArgs {
    /// The rows since a date or a time, or of the last period
    #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_since)]
    pub since: SystemTime,
    /// Only those of this person or device
    #[arg(long, value_name = "NAME")]
    pub who: Option<String>,
    /// Only those of this host
    #[arg(long)]
    pub host: Option<String>,
    /// Print them as a JSON array
    #[arg(long)]
    pub json: bool,
    /// Print them as CSV
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
}

#[derive(clap::Args)]
pub struct UpdateArgs {
    /// Farhand's tarball or Debian package
    #[arg(required_unless_present = "stop")]
    pub file: Option<PathBuf>,
    /// Only the hosts that have this tag [default: every host]
    #[arg(long, value_delimiter = ',')]
    pub tag: Vec<String>,
    /// How long each stage may take
    #[arg(long, value_name = "PERIOD", default_value = "15m", value_parser = farhand_cli::parse_period)]
    pub timeout: std::time::Duration,
    /// Let no more hosts start any update
    #[arg(long, conflicts_with_all = ["file", "tag"])]
    pub stop: bool,
}

/// Reads a period, in seconds.
pub fn parse_period(text: &str) -> Result<i64, &'static str> {
    const TEN_YEARS: u64 = 10 * 366 * 24 * 3600;
    match farhand_cli::parse_period(text)?.as_secs() {
        seconds @ 1..=TEN_YEARS => Ok(seconds as i64),
        _ => Err("write a period from a second to ten years"),
    }
}
