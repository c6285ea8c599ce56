//! `farhand-turn bundle`: checks the options, and writes the files.

mod files;

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use farhand_protocol::rendezvous::random_word;
use farhand_protocol::{BitRate, Secret};

#[derive(clap::Args)]
pub struct Options {
    /// The relay's public name or address
    #[arg(long, value_name = "NAME", value_parser = plain_word)]
    realm: String,
    /// The folder to write to
    #[arg(
        long,
        visible_alias = "output-dir",
        value_name = "DIR",
        default_value = "turn-bundle"
    )]
    out: PathBuf,
    /// The port for UDP and TCP
    #[arg(long, value_name = "PORT", default_value_t = 3478, value_parser = clap::value_parser!(u16).range(1..))]
    listen: u16,
    /// The public address; behind a one-to-one NAT, as in most clouds, PUBLIC/PRIVATE
    #[arg(long, value_name = "IP[/IP]", value_parser = external)]
    external_ip: Option<(IpAddr, Option<IpAddr>)>,
    /// The first UDP port for relaying
    #[arg(long, value_name = "PORT", default_value_t = 49152, value_parser = clap::value_parser!(u16).range(1024..))]
    min_port: u16,
    /// The last UDP port for relaying
    #[arg(long, value_name = "PORT", default_value_t = 65535)]
    max_port: u16,
    /// The most allocations for one TURN user; the signaling server gives each caller's address 16 users
    #[arg(long, value_name = "COUNT", default_value_t = 4)]
    user_quota: u32,
    /// The most allocations in all
    #[arg(long, value_name = "COUNT", default_value_t = 2000)]
    total_quota: u32,
    /// The most bits a second for one allocation
    #[arg(long, value_name = "RATE", default_value = "100M")]
    max_rate: BitRate,
    /// A certificate chain in PEM form, for clients that use TURN over TLS
    #[arg(long, value_name = "FILE", requires = "tls_key", value_parser = plain_path)]
    tls_cert: Option<String>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert", value_parser = plain_path)]
    tls_key: Option<String>,
    /// The port for TLS
    #[arg(long, value_name = "PORT", default_value_t = 5349, value_parser = clap::value_parser!(u16).range(1..))]
    tls_port: u16,
    /// Also make a lasting credential of this name, for programs that cannot ask a signaling server
    #[arg(long, value_name = "NAME", value_parser = user_name)]
    user: Option<String>,
    /// The shared secret. Others can see a flag, so prefer FARHAND_TURN_SECRET; with neither, one is made
    #[arg(long, value_name = "TEXT")]
    secret: Option<String>,
    /// Replace the files of an earlier bundle
    #[arg(long)]
    force: bool,
}

/// A value goes into a config file, a unit and an environment file as it is, so it must mean nothing to any of them.
fn restricted(text: &str, punctuation: &str) -> Result<String, String> {
    match text.chars().find(|&c| !c.is_alphanumeric() && !punctuation.contains(c)) {
        None if text.is_empty() => Err("it is empty".to_owned()),
        None => Ok(text.to_owned()),
        Some('\r' | '\n') => Err("it has a line break; give one line".to_owned()),
        Some(other) => Err(format!(
            "it has {other:?}; use only letters, digits and any of `{punctuation}`"
        )),
    }
}

fn plain_word(text: &str) -> Result<String, String> {
    restricted(text, ".-_:")
}

fn user_name(text: &str) -> Result<String, String> {
    restricted(text, ".-_@")
}

fn plain_path(text: &str) -> Result<String, String> {
    restricted(
        &std::path::absolute(text)
            .map_err(|error| error.to_string())?
            .to_string_lossy(),
        "/.-_+@ ",
    )
}

fn external(text: &str) -> Result<(IpAddr, Option<IpAddr>), String> {
    let parse = |text: &str| {
        text.parse()
            .map_err(|_| "write it as in 192.0.2.7, or 192.0.2.7/10.0.0.7".to_owned())
    };
    match text.split_once('/') {
        Some((public, private)) => Ok((parse(public)?, Some(parse(private)?))),
        None => Ok((parse(text)?, None)),
    }
}

pub fn write(options: &Options, secret: Option<Secret>) -> Result<(), String> {
    if options.min_port > options.max_port {
        return Err("--min-port is above --max-port; swap them".to_owned());
    }

    let secret = options
        .secret
        .clone()
        .or(secret.map(|secret| secret.reveal().to_owned()))
        .unwrap_or_else(random_word);
    let secret = restricted(&secret, "-_+/=.").map_err(|why| format!("the secret cannot be used: {why}"))?;
    let files = files::all(options, &secret)?;
    let folder = &options.out;
    if let Some((name, _)) = files
        .iter()
        .find(|(name, _)| !options.force && folder.join(name).symlink_metadata().is_ok())
    {
        return Err(format!(
            "{} exists, and nothing was written; choose another --out, or add --force",
            folder.join(name).display()
        ));
    }

    let saved = files.iter().try_for_each(|(name, content)| save(folder, name, content));
    saved.map_err(|cause| format!("cannot write to {} ({cause}); choose another --out", folder.display()))?;
    println!(
        "Wrote the bundle. Its README says how to install it: {}",
        folder.join("README.txt").display()
    );
    Ok(())
}

/// Whole or not at all, and readable by its owner alone from its first moment.
fn save(folder: &Path, name: &str, content: &str) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content.as_bytes())?;
    file.persist(folder.join(name))?;
    Ok(())
}
