//! The node's side of the control socket.

use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use rustix::process::geteuid;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::UnixStream,
    time,
};

use super::connections::CLIENT_PATIENCE;
use crate::{
    node::Remote,
    reload::Reloader,
    socket::{MAX_REQUEST, Reply, Request},
    trace::Tracing,
    usage::{Usage, is_usage},
};

pub(super) struct Commands {
    remote: Remote,
    reloader: Arc<Reloader>,
    tracing: Tracing,
}

impl Commands {
    pub fn new(remote: Remote, reloader: Arc<Reloader>) -> Self {
        Self { tracing: Tracing::new(remote.clone()), remote, reloader }
    }

    /// Answers one request.
    pub async fn serve(self: Arc<Self>, mut stream: UnixStream) {
        let reply = match self.answer(&mut stream).await {
            Ok(reply) => reply,
            Err(error) if is_usage(&error) => Reply::Refused(error.to_string()),
            Err(error) => Reply::Failed(error.to_string()),
        };
        let line = serde_json::to_string(&reply).expect("a reply is plain data") + "\n";
        // A client that has gone needs no answer.
        let _ = time::timeout(CLIENT_PATIENCE, stream.write_all(line.as_bytes())).await;
    }

    async fn answer(&self, stream: &mut UnixStream) -> Result<Reply> {
        let (peer, owner) = (stream.peer_cred()?.uid(), geteuid().as_raw());
        ensure!(peer == owner || peer == 0, "the node answers only user {owner} and root");
        Ok(match read_request(stream).await? {
            Request::Stats => Reply::Json(self.remote.stats().await?.to_json()),
            Request::Reload => Reply::Text(self.reloader.reload().await? + "\n"),
            Request::Set { namespace, field, value } => {
                let set = self
                    .remote
                    .ask(move |node| node.config.plan.set_field(namespace, &field, value));
                set.await?.map_err(|invalid| Usage(invalid.to_string()))?;
                Reply::Text(String::new())
            }
            Request::Trace { packets, port, timeout } => {
                let has_left = || matches!(stream.try_read(&mut [0]), Ok(0));
                Reply::Text(self.tracing.trace(packets, port, timeout, has_left).await?)
            }
        })
    }
}

async fn read_request(stream: &mut UnixStream) -> Result<Request> {
    let (mut reader, mut line) = (BufReader::new(stream.take(MAX_REQUEST + 1)), Vec::new());
    time::timeout(CLIENT_PATIENCE, reader.read_until(b'\n', &mut line))
        .await
        .map_err(|_| anyhow!("no request came within {} s", CLIENT_PATIENCE.as_secs()))??;
    if line.len() as u64 > MAX_REQUEST {
        return Err(Usage(format!("the request is over {MAX_REQUEST} octets; shorten it")).into());
    }
    serde_json::from_slice(&line).map_err(|error| {
        Usage(format!("the request is not understood ({error}); use the ioamd that runs the node"))
            .into()
    })
}
