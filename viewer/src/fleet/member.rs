//! Talks to the fleet's server as this device: fetches the policy, and publishes an administrator's changes.

use std::time::Duration;

use farhand_cli::{Exit, Failure, parse_list};
use farhand_client::Device;
use farhand_fleet::wire::Request;
use farhand_fleet::{Change, Connection, Error, Fleet, time};
use farhand_protocol::DeviceKey;
use farhand_protocol::rendezvous::SignalUrl;
use farhand_system::Home;

use super::store::{FleetStore, Membership};
use crate::preferences::SavedProxy;

/// How often a change is applied again because another administrator's has come first.
const MAX_CONFLICTS: u64 = 50;

pub struct Member {
    pub store: FleetStore,
    pub key: DeviceKey,
    pub membership: Membership,
    nodes: Vec<SignalUrl>,
    connection: Option<Connection>,
}

pub fn device_key(home: &Home) -> Result<DeviceKey, Failure> {
    Ok(Device::new(home.clone(), String::new()).key()?)
}

/// Reads a list of a server's nodes, which are reached through the saved proxy.
pub fn nodes(list: &str, home: &Home) -> Result<Vec<SignalUrl>, Failure> {
    let proxy = SavedProxy::load(home)?;
    let nodes: Vec<SignalUrl> = parse_list(list).map_err(|reason| Exit::Usage.because(reason))?;
    Ok(nodes.into_iter().map(|node| node.through(proxy.clone())).collect())
}

/// Gives a fleet's error its exit status.
pub fn failure(error: Error) -> Failure {
    let exit = match error {
        Error::Unreachable(_) | Error::Lost(_) | Error::Provider(_) => Exit::Unreachable,
        Error::Usage(_) => Exit::Usage,
        Error::Conflict => Exit::Failed,
        Error::Refused(_) | Error::Forged(_) | Error::Older | Error::Forked | Error::NotAdministrator => Exit::Refused,
    };
    exit.because(error)
}

impl Member {
    /// Loads the stored fleet. The nodes in `signal` are tried after the stored ones.
    pub fn load(home: &Home, signal: Option<&str>) -> Result<Option<Self>, Failure> {
        let membership = FleetStore(home.clone()).load()?;
        membership.map(|it| Self::new(home, it, signal)).transpose()
    }

    pub fn new(home: &Home, membership: Membership, signal: Option<&str>) -> Result<Self, Failure> {
        let mut all_nodes = nodes(&membership.server, home)?;
        for node in nodes(signal.unwrap_or_default(), home)? {
            if !all_nodes.contains(&node) {
                all_nodes.push(node);
            }
        }

        Ok(Self {
            store: FleetStore(home.clone()),
            key: device_key(home)?,
            membership,
            nodes: all_nodes,
            connection: None,
        })
    }

    pub fn fleet(&self) -> &Fleet {
        &self.membership.fleet
    }

    pub fn check_administrator(&self) -> Result<(), Failure> {
        let is_administrator = self.fleet().is_administrator(self.key.id());
        is_administrator.then_some(()).ok_or(failure(Error::NotAdministrator))
    }

    /// Takes the connection, which is opened if need be. Put it back with [`Self::keep`] only after a whole answer.
    pub async fn connect(&mut self) -> Result<Connection, Failure> {
        match self.connection.take() {
            Some(connection) => Ok(connection),
            None => Connection::open(&self.nodes, &self.key).await.map_err(failure),
        }
    }

    pub fn keep(&mut self, connection: Connection) {
        self.connection = Some(connection);
    }

    /// Fetches the newest policy. An administrator whose own is newer than the server's gives it to the server.
    pub async fn sync(&mut self) -> Result<(), Failure> {
        let mut connection = self.connect().await?;
        match connection.fetch_newer(self.fleet()).await {
            Ok(Some(fleet)) => self.accept(fleet)?,
            Ok(None) => {}
            Err(Error::Older) if self.check_administrator().is_ok() => {
                log::warn!("the server has an older policy than this device, which is now sent to it again");
                let request = Request::Publish(self.fleet().bundle.clone());
                connection.call(&request).await.map_err(|error| match error {
                    Error::Conflict => failure(Error::Forked),
                    error => failure(error),
                })?;
            }
            Err(error) => return Err(failure(error)),
        }
        self.keep(connection);
        Ok(())
    }

    /// Applies a change to the newest policy, and returns the sentence that describes it.
    pub async fn change(&mut self, change: &Change) -> Result<String, Failure> {
        for conflicts in 1..=MAX_CONFLICTS {
            self.sync().await?;
            if let Some(summary) = self.publish(change).await? {
                return Ok(summary);
            }
            tokio::time::sleep(Duration::from_millis(fastrand::u64(..20 * conflicts))).await;
        }
        Err(failure(Error::Conflict))
    }

    /// Applies a change to the policy that this device has. Returns `None` if the server has another.
    pub async fn publish(&mut self, change: &Change) -> Result<Option<String>, Failure> {
        let (next, summary) = self.fleet().apply(change, &self.key, time::now()).map_err(failure)?;
        let mut connection = self.connect().await?;
        let summary = match connection.call(&Request::Publish(next.bundle.clone())).await {
            Ok(_) => self.accept(next).map(|()| Some(summary))?,
            Err(Error::Conflict) => None,
            Err(error) => return Err(failure(error)),
        };
        self.keep(connection);
        Ok(summary)
    }

    fn accept(&mut self, fleet: Fleet) -> Result<(), Failure> {
        self.store.save_policy(&fleet)?;
        self.membership.fleet = fleet;
        Ok(())
    }
}
