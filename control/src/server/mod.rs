//! The thread that answers the control socket, HTTP and SIGHUP.
//!
//! It does the waiting and the formatting, so that no client can hold up the control thread.

mod commands;
mod http;

use std::{io, net::TcpListener, os::unix::net::UnixListener, sync::Arc, thread, time::Duration};

use anyhow::{Result, anyhow};
use tokio::{
    runtime,
    sync::{Notify, Semaphore},
    time,
};

use self::commands::Commands;
use crate::{
    config::Config,
    node::Remote,
    reload::Reloader,
    signals,
    socket::{self, SocketFile},
};

/// How long a client has to send its request, and again to read the answer.
const CLIENT_PATIENCE: Duration = Duration::from_secs(5);
/// The most connections to each listener. Further ones are closed at once.
const MAX_CONNECTIONS: usize = 64;
/// The pause after a failure to accept, such as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The listeners of a node. Clients wait until it is [started](Self::start).
pub(crate) struct Server {
    commands: Option<UnixListener>,
    http: Option<TcpListener>,
    hangups: Arc<Notify>,
    summary: String,
}

impl Server {
    /// Also returns the control socket's file, to be dropped when the node has stopped.
    pub fn bind(config: &Config) -> Result<(Self, Option<SocketFile>)> {
        let hangups = signals::hangups()?;
        let (commands, file) =
            socket::bind(config.control.socket.as_deref(), config.plan.node_id())?.unzip();
        let listen = |address| {
            TcpListener::bind(address).map_err(|error| {
                anyhow!("cannot listen on {address}: {error}; choose another control.metrics")
            })
        };
        let http = config.control.metrics.map(listen).transpose()?;
        let mut summary = String::new();
        if let Some(file) = &file {
            summary += &format!(", socket {}", file.path.display());
        }
        if let Some(http) = &http {
            summary += &format!(", metrics at http://{}/metrics", http.local_addr()?);
        }
        Ok((Self { commands, http, hangups, summary }, file))
    }

    /// Where it listens, to end a line with.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// Serves until the process ends.
    pub fn start(self, remote: Remote) -> io::Result<()> {
        // One thread for loading, so that the allocator reuses one plan's memory for the next.
        let runtime =
            runtime::Builder::new_current_thread().enable_all().max_blocking_threads(1).build()?;
        let reloader = Arc::new(Reloader::new(remote.clone()));
        let _context = runtime.enter();
        if let Some(listener) = self.commands {
            listener.set_nonblocking(true)?;
            let listener = tokio::net::UnixListener::from_std(listener)?;
            let commands = Arc::new(Commands::new(remote.clone(), Arc::clone(&reloader)));
            runtime.spawn(async move {
                let serve = |(stream, _)| Arc::clone(&commands).serve(stream);
                accept_all(|| listener.accept(), serve).await
            });
        }
        if let Some(listener) = self.http {
            listener.set_nonblocking(true)?;
            let (listener, routes) =
                (tokio::net::TcpListener::from_std(listener)?, http::routes(remote));
            runtime.spawn(async move {
                accept_all(|| listener.accept(), |(stream, _)| http::serve(stream, routes.clone()))
                    .await
            });
        }
        drop(_context);
        thread::Builder::new().name("ioamd-server".into()).spawn(move || {
            runtime.block_on(async {
                loop {
                    self.hangups.notified().await;
                    // The outcome is in the log.
                    let _ = reloader.reload().await;
                }
            })
        })?;
        Ok(())
    }
}

/// Serves each connection in a task of its own, as long as there are not too many.
async fn accept_all<C, A, S>(accept: impl Fn() -> A, serve: impl Fn(C) -> S)
where
    A: Future<Output = io::Result<C>>,
    S: Future<Output = ()> + Send + 'static,
{
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok(connection) = accept().await else {
            time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        if let Ok(place) = Arc::clone(&places).try_acquire_owned() {
            let served = serve(connection);
            tokio::spawn(async move {
                served.await;
                drop(place);
            });
        }
    }
}
