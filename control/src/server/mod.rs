//! The thread that answers the control socket, HTTP and SIGHUP.
//!
//! It does the waiting and the formatting, so that no client can hold up the control thread.

mod commands;
mod connections;
mod http;

use std::{io, net::TcpListener, os::unix::net::UnixListener, sync::Arc, thread};

use anyhow::{Result, anyhow};
use tokio::{runtime, sync::Notify};

use self::{commands::Commands, connections::accept_all};
use crate::{
    config::Config,
    node::Remote,
    reload::Reloader,
    signals,
    socket::{self, SocketFile},
};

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
