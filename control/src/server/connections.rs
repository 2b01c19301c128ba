//! Accepts clients, and limits their number and their time.

use std::{io, sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time};

/// How long a client has to send its request, and again to read the answer.
pub(super) const CLIENT_PATIENCE: Duration = Duration::from_secs(5);
/// The most connections to each listener. Further ones are closed at once.
const MAX_CONNECTIONS: usize = 64;
/// The pause after a failure to accept, such as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves each connection in a task of its own, as long as there are not too many.
pub(super) async fn accept_all<C, A, S>(accept: impl Fn() -> A, serve: impl Fn(C) -> S)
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
