//! The `serve` command, which starts the registry and handles signals while it runs.

use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::SetOnce;
use tokio_util::sync::CancellationToken;

use super::environment::variable;
use super::flags::ServerFlags;
use super::greeting::greet;
use super::{logging, services};
use crate::access::{self, Access};
use crate::error::{Error, Result};
use crate::http::{self, Certificate, Listeners, Services};
use crate::store::{StorageFolder, Store, write_private_file};
use crate::task::{MayBlock, blocking};

const READ_ADMIN_TOKEN_EVERY: Duration = Duration::from_millis(250);
/// The status with which a shell reports a process that Ctrl-C has ended.
const INTERRUPTED_STATUS: i32 = 130;

/// Runs the registry until a signal stops it.
pub async fn run(flags: ServerFlags) -> Result<()> {
    // This function runs on the main thread, and requests are answered on others.
    let may_block = MayBlock::on_own_thread();
    let settings = flags.settings()?;
    // The log starts after this check, so that the settings' warnings are logged only once, when
    // the services start.
    services::check(&settings)?;
    logging::start(settings.log_format)?;
    let stop = cancel_on_stop_signal()?;
    let hangups = signal(SignalKind::hangup())?;
    ignore_file_size_signal()?;

    // The server listens before the store is open, so that probes are answered during a rebuild.
    let listeners = Listeners::bind(&settings)?;
    let folder = StorageFolder::new(&settings.storage);
    let lock = Store::lock_folder(may_block, &folder)?;
    let url = listeners.url()?;
    let certificate = listeners.certificate();
    write_server_url(&folder, &listeners.url_for_commands()?);
    let ready = Arc::new(SetOnce::new());
    let server = http::serve(listeners, ready.clone(), stop.clone().cancelled_owned())?;
    let server = tokio::spawn(server);

    let store_settings = settings.clone();
    let opening = blocking(move |may_block| Store::open(may_block, &store_settings, lock));
    let store = match stop.run_until_cancelled(opening).await {
        Some(Ok(store)) => store,
        Some(Err(error)) => {
            std::fs::remove_file(folder.server_url()).ok();
            return Err(error);
        }
        None => return Ok(()),
    };

    let mut token_file = None;
    let admin_token = match variable::<String>("ADMIN_TOKEN")? {
        Some(token) => token,
        None => {
            token_file = Some(folder.admin_token());
            access::load_or_create_admin_token(may_block, &folder)?
        }
    };
    let services = services::start(&settings, &store, &admin_token)?;
    let download_counts = services.registry.download_counts.clone();
    if token_file.is_some() {
        tokio::spawn(watch_admin_token(folder.clone(), services.access.clone()));
    }
    ready.set(services).ok();
    tokio::spawn(reload_on_hangup(hangups, flags, ready, certificate));
    greet(&settings, &url, token_file.as_deref());

    let served = server.await.map_err(Error::internal)?;
    std::fs::remove_file(folder.server_url()).ok();
    blocking(move |may_block| {
        download_counts.save(may_block);
        store.blocking(may_block).close();
        Ok(served?)
    })
    .await
}

/// Leaves the server's address in the storage folder, where the other commands look for it.
fn write_server_url(folder: &StorageFolder, url: &str) {
    let path = folder.server_url();
    if let Err(error) = write_private_file(&path, url.as_bytes()) {
        tracing::warn!(
            "commands will need --registry, since {} cannot be written: {error}",
            path.display()
        );
    }
}

/// Under `ulimit -f`, a write past the limit should fail with an error, and not end the process.
fn ignore_file_size_signal() -> Result<()> {
    let file_too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
    // tokio's handler stays in place after the listener is dropped.
    drop(signal(file_too_large)?);
    Ok(())
}

/// Gives a token that the first Ctrl-C or SIGTERM cancels. A second one ends the process at once.
fn cancel_on_stop_signal() -> Result<CancellationToken> {
    let mut interrupts = signal(SignalKind::interrupt())?;
    let mut terminations = signal(SignalKind::terminate())?;
    let stop = CancellationToken::new();

    let to_cancel = stop.clone();
    tokio::spawn(async move {
        either_signal(&mut interrupts, &mut terminations).await;
        tracing::info!(
            "stopping once the open requests are finished; press Ctrl-C again to stop now"
        );
        to_cancel.cancel();
        either_signal(&mut interrupts, &mut terminations).await;
        std::process::exit(INTERRUPTED_STATUS);
    });
    Ok(stop)
}

async fn either_signal(first: &mut Signal, second: &mut Signal) {
    tokio::select! {
        _ = first.recv() => {}
        _ = second.recv() => {}
    }
}

/// Reloads the settings at each SIGHUP.
async fn reload_on_hangup(
    mut hangups: Signal,
    flags: ServerFlags,
    services: Arc<SetOnce<Services>>,
    certificate: Option<Arc<Certificate>>,
) {
    let mut reloader = Reloader {
        has_had_file: matches!(flags.location.config_file(), Ok(Some(_))),
        flags,
        certificate,
    };
    while hangups.recv().await.is_some() {
        match reloader.reload(services.wait().await) {
            Ok(()) => tracing::info!(
                "reloaded the rules, the uplinks and the certificate; other settings take a restart"
            ),
            Err(error) => tracing::error!("cannot reload, so the old settings stay: {error}"),
        }
    }
}

/// What is kept from one reload of the settings to the next.
struct Reloader {
    flags: ServerFlags,
    certificate: Option<Arc<Certificate>>,
    has_had_file: bool,
}

impl Reloader {
    fn reload(&mut self, services: &Services) -> Result<()> {
        let has_file = self.flags.location.config_file()?.is_some();
        // Without the file's rules, every private package would become public.
        if self.has_had_file && !has_file {
            return Err(Error::invalid("the configuration file has gone"));
        }
        self.has_had_file = has_file;

        let settings = self.flags.settings()?;
        services::reload(&settings, services, self.certificate.as_deref())
    }
}

/// Picks up the token that `reset-admin-token` writes, with no restart.
async fn watch_admin_token(folder: StorageFolder, access: Arc<Access>) {
    loop {
        tokio::time::sleep(READ_ADMIN_TOKEN_EVERY).await;
        let folder = folder.clone();
        let loaded = blocking(move |may_block| access::load_admin_token(may_block, &folder)).await;
        if let Ok(Some(token)) = loaded
            && access.replace_admin_token(&token)
        {
            tracing::info!("the admin token has been replaced");
        }
    }
}
