//! ClickHouse's HTTP interface.

use std::env;
use std::time::Duration;

use ureq::Agent;
use ureq::http::{StatusCode, Uri};

use super::row::{INSERT, SCHEMA};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(15);
/// The most characters of the server's complaint that are shown.
const MAX_COMPLAINT: usize = 300;

/// Checks the value of `--clickhouse`.
pub fn parse_url(text: &str) -> Result<Uri, String> {
    let url = text.parse::<Uri>().ok().filter(|url| url.scheme_str() == Some("http"));
    let url =
        url.ok_or("expected http://HOST:PORT[/?database=NAME]; for TLS, use a local proxy")?;
    let has_user = url.authority().is_some_and(|authority| authority.as_str().contains('@'));
    match has_user || url.query().is_some_and(|query| query.contains("password=")) {
        true => Err("put the credentials in CLICKHOUSE_USER and CLICKHOUSE_PASSWORD".into()),
        false => Ok(url),
    }
}

pub struct Server {
    agent: Agent,
    pub url: Uri,
    credentials: [(&'static str, String); 2],
}

impl Server {
    pub fn new(url: Uri) -> Self {
        let agent = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(TIMEOUT));
        let user = env::var("CLICKHOUSE_USER").unwrap_or("default".into());
        let password = env::var("CLICKHOUSE_PASSWORD").unwrap_or_default();
        let credentials = [("X-ClickHouse-User", user), ("X-ClickHouse-Key", password)];
        Self { agent: agent.build().into(), url, credentials }
    }

    /// Inserts rows, and first makes the table if it is not there.
    pub fn insert(&self, rows: &[u8]) -> Result<(), String> {
        match self.post(INSERT, rows) {
            Err((Some(StatusCode::NOT_FOUND), _)) => {
                self.post("", SCHEMA.as_bytes()).and_then(|()| self.post(INSERT, rows))
            }
            outcome => outcome,
        }
        .map_err(|(_, complaint)| complaint)
    }

    fn post(&self, query: &str, body: &[u8]) -> Result<(), (Option<StatusCode>, String)> {
        let mut request = self.agent.post(&self.url).query("query", query);
        for (header, value) in &self.credentials {
            request = request.header(*header, value);
        }
        let mut response = request.send(body).map_err(|error| (None, error.to_string()))?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let text = response.body_mut().read_to_string().unwrap_or_default();
        let text: String = text.chars().filter(|c| !c.is_control()).take(MAX_COMPLAINT).collect();
        Err((Some(status), format!("{status}: {text}")))
    }
}
