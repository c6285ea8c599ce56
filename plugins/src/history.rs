//! The history of jobs' runs, which is kept in SQLite, and the commands that read and clear it.

use std::path::PathBuf;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use farhand_system::Home;
use rusqlite::{Connection, OptionalExtension, Row, params};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::environment::Environment;
use crate::types::Integer;

const PRAGMAS: &str = "PRAGMA auto_vacuum = FULL; PRAGMA secure_delete = ON";
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE IF NOT EXISTS runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT, source_type TEXT NOT NULL, source_id TEXT NOT NULL,
        script_path TEXT NOT NULL, started_at REAL NOT NULL, finished_at REAL, status TEXT NOT NULL, error_text TEXT
    );
    CREATE TABLE IF NOT EXISTS screenshots (run INTEGER PRIMARY KEY, png BLOB NOT NULL);"];
/// How many of the latest runs, and of the latest screenshots, are kept.
const MAX_RUNS: u32 = 10_000;
const MAX_SCREENSHOTS: u32 = 100;

pub fn register(registry: &mut Registry) {
    registry.add::<List>().add::<Clear>();
}

/// The history of a home's jobs. Its errors have a cause and a remedy.
pub struct History {
    connection: Connection,
    path: PathBuf,
}

/// One run of a job. Times are in seconds since 1970.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct PastRun {
    pub id: i64,
    /// `scheduler`, `hotkey`, `trigger` or `manual`.
    pub source_type: String,
    /// The job's name.
    pub source_id: String,
    pub script_path: String,
    pub started_at: f64,
    pub finished_at: Option<f64>,
    /// `running`, `ok` or `error`.
    pub status: String,
    pub error_text: Option<String>,
    pub duration_seconds: Option<f64>,
    pub has_screenshot: bool,
}

fn now() -> f64 {
    jiff::Timestamp::now().as_duration().as_secs_f64()
}

impl History {
    /// Opens the history, and creates it if there is none.
    pub fn open(home: &Home) -> Result<Self, String> {
        let path = home
            .private_file("run_history.sqlite")
            .map_err(|error| error.to_string())?;
        let connection = farhand_store::sqlite::open(&path, PRAGMAS, &MIGRATIONS).map_err(|error| error.to_string())?;
        Ok(Self { connection, path })
    }

    fn query<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, String> {
        work(&self.connection).map_err(|cause| {
            format!(
                "{} cannot be used ({cause}); check the free space, or move it away to start afresh",
                self.path.display()
            )
        })
    }

    /// Records that a run begins, and returns its ID.
    pub fn begin(&self, source_type: &str, job: &str, plan: &str) -> Result<i64, String> {
        const INSERT: &str = "INSERT INTO runs (source_type, source_id, script_path, started_at, status)
            VALUES (?, ?, ?, ?, 'running') RETURNING id";
        self.query(|db| db.query_row(INSERT, params![source_type, job, plan, now()], |row| row.get(0)))
    }

    /// Records how a run ended, and deletes the oldest runs and screenshots.
    pub fn end(&self, id: i64, error: Option<&str>, screenshot: Option<&[u8]>) -> Result<(), String> {
        const UPDATE_RUN: &str = "UPDATE runs SET finished_at = ?, status = ?, error_text = ? WHERE id = ?";
        const INSERT_SCREENSHOT: &str = "INSERT INTO screenshots SELECT id, ?1 FROM runs WHERE id = ?2 AND ?1 NOT NULL";
        const PRUNE_RUNS: &str = "DELETE FROM runs WHERE id <= ? - ?";
        const PRUNE_SCREENSHOTS: &str = "DELETE FROM screenshots
            WHERE run <= ? - ? OR run NOT IN (SELECT run FROM screenshots ORDER BY run DESC LIMIT ?)";

        let status = if error.is_some() { "error" } else { "ok" };
        self.query(|db| {
            let transaction = db.unchecked_transaction()?;
            db.execute(UPDATE_RUN, params![now(), status, error, id])?;
            db.execute(INSERT_SCREENSHOT, params![screenshot, id])?;
            db.execute(PRUNE_RUNS, params![id, MAX_RUNS])?;
            db.execute(PRUNE_SCREENSHOTS, params![id, MAX_RUNS, MAX_SCREENSHOTS])?;
            transaction.commit()
        })
    }

    /// Marks as failed the runs that a host left unfinished when it died.
    pub fn close_abandoned(&self) -> Result<(), String> {
        const UPDATE: &str =
            "UPDATE runs SET status = 'error', error_text = 'the host stopped while it ran' WHERE status = 'running'";
        self.query(|db| db.execute(UPDATE, []).map(drop))
    }

    /// The latest runs, the newest first: all, or those of one kind of source or one job.
    pub fn list(&self, limit: u32, source_type: Option<&str>, job: Option<&str>) -> Result<Vec<PastRun>, String> {
        const SELECT: &str = "SELECT id, source_type, source_id, script_path, started_at, finished_at, status, error_text,
            finished_at - started_at, id IN (SELECT run FROM screenshots) FROM runs
            WHERE source_type = coalesce(?, source_type) AND source_id = coalesce(?, source_id) ORDER BY id DESC LIMIT ?";

        let read_run = |row: &Row<'_>| {
            Ok(PastRun {
                id: row.get(0)?,
                source_type: row.get(1)?,
                source_id: row.get(2)?,
                script_path: row.get(3)?,
                started_at: row.get(4)?,
                finished_at: row.get(5)?,
                status: row.get(6)?,
                error_text: row.get(7)?,
                duration_seconds: row.get(8)?,
                has_screenshot: row.get(9)?,
            })
        };

        self.query(|db| {
            db.prepare(SELECT)?
                .query_map(params![source_type, job, limit], read_run)?
                .collect()
        })
    }

    /// How many runs of a job are kept.
    pub fn count(&self, job: &str) -> Result<u32, String> {
        self.query(|db| db.query_row("SELECT count(*) FROM runs WHERE source_id = ?", [job], |row| row.get(0)))
    }

    /// The PNG of the screen when a run failed, if it is still kept.
    pub fn screenshot(&self, id: i64) -> Result<Option<Vec<u8>>, String> {
        self.query(|db| {
            db.query_row("SELECT png FROM screenshots WHERE run = ?", [id], |row| row.get(0))
                .optional()
        })
    }

    fn of(context: &mut Context<'_>) -> Result<Self, Stop> {
        let Some(home) = Environment::of(context)?.home else {
            return Err(Stop::because("there is no history here; set FARHAND_HOME"));
        };
        Self::open(&home).map_err(Stop::Failed)
    }
}

/// List the latest runs of jobs, the newest first. Returns `{id, source_type, source_id, script_path, started_at,
/// finished_at, status, error_text, duration_seconds, has_screenshot}` for each.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    #[serde(default = "Integer::of::<100>")]
    limit: Integer,
    /// `scheduler`, `hotkey`, `trigger` or `manual`.
    source_type: Option<String>,
}

impl Command for List {
    const NAME: &str = "AC_history_list";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let runs = History::of(context)?.list(self.limit.count() as u32, self.source_type.as_deref(), None);
        Ok(serde_json::to_value(runs.map_err(Stop::Failed)?)?)
    }
}

/// Forget all runs of jobs. Returns how many there were.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Clear {}

impl Command for Clear {
    const NAME: &str = "AC_history_clear";
    // The history belongs to the host's owner and lies outside the files root, so `files` is not enough.
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let deleted = History::of(context)?.query(|db| {
            db.execute("DELETE FROM screenshots", [])?;
            db.execute("DELETE FROM runs", [])
        });
        Ok(deleted.map_err(Stop::Failed)?.into())
    }
}
