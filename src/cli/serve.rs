//! Starts the registry, and answers signals while it runs.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select_all;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::SetOnce;
use tokio_util::sync::CancellationToken;

use super::environment::variable;
use super::greeting::greet;
use super::settings::ServerFlags;
use super::{logging, services};
use crate::access::{self, Access};
use crate::error::{Error, Result};
use crate::http::{self, Certificate, Listeners, Services};
use crate::store::{StorageFolder, Store, write_private_file};
use crate::task::blocking;

const READ_ADMIN_TOKEN_EVERY: Duration = Duration::from_millis(250);

pub async fn run(flags: ServerFlags) -> Result<()> {
    let settings = flags.settings()?;
    // The start itself gives the warnings, once the log is there.
    services::check(&settings)?;
    logging::start(settings.log_format)?;
    let (stop, hangups) = (stop_signal()?, signal(SignalKind::hangup())?);
    // Where a file's size is limited, a write is to fail, and not to end the process.
    drop(signal(SignalKind::from_raw(
        rustix::process::Signal::XFSZ.as_raw(),
    ))?);

    let (listeners, folder) = (
        Listeners::bind(&settings)?,
        StorageFolder::new(&settings.storage),
    );
    let (lock, url, certificate) = (
        Store::claim(&folder)?,
        listeners.url()?,
        listeners.certificate(),
    );
    if let Err(error) = write_private_file(
        &folder.server_url(),
        listeners.url_for_commands()?.as_bytes(),
    ) {
        tracing::warn!(
            "commands will need --registry, since {} cannot be written: {error}",
            folder.server_url().display()
        );
    }
    let ready = Arc::new(SetOnce::new());
    let server = tokio::spawn(http::serve(
        listeners,
        ready.clone(),
        stop.clone().cancelled_owned(),
    )?);

    let opening = settings.clone();
    let opened = stop
        .run_until_cancelled(blocking(move |_| Store::open(&opening, lock)))
        .await;
    let Some(store) = opened
        .transpose()
        .inspect_err(|_| _ = std::fs::remove_file(folder.server_url()))?
    else {
        return Ok(());
    };
    let given_token: Option<String> = variable("ADMIN_TOKEN")?;
    let token_file = given_token.is_none().then(|| folder.admin_token());
    let services = services::start(
        &settings,
        &store,
        &given_token.map_or_else(|| access::stored_admin_token(&folder), Ok)?,
    )?;
    let registry = services.registry.clone();
    if token_file.is_some() {
        tokio::spawn(follow_admin_token(folder.clone(), services.access.clone()));
    }
    ready.set(services).ok();
    tokio::spawn(reload_on_signal(hangups, flags, ready, certificate));
    greet(&settings, &url, token_file.as_deref());

    let served = server.await.map_err(Error::internal)?;
    std::fs::remove_file(folder.server_url()).ok();
    blocking(move |_| {
        registry.save_downloads();
        store.close();
        Ok(served?)
    })
    .await
}

/// It is cancelled at the first Ctrl-C or SIGTERM. A second one ends the process at once.
fn stop_signal() -> Result<CancellationToken> {
    let (mut signals, stop) = (
        [
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        ],
        CancellationToken::new(),
    );
    let stopper = stop.clone();
    tokio::spawn(async move {
        select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        tracing::info!(
            "stopping once the open requests are finished; press Ctrl-C again to stop now"
        );
        stopper.cancel();
        select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        std::process::exit(130);
    });
    Ok(stop)
}

async fn reload_on_signal(
    mut hangups: Signal,
    flags: ServerFlags,
    services: Arc<SetOnce<Services>>,
    certificate: Option<Arc<Certificate>>,
) {
    let mut has_had_file = flags.location.file().is_ok_and(|file| file.is_some());
    while hangups.recv().await.is_some() {
        let services = services.wait().await;
        let mut reload = || {
            let has_file = flags.location.file()?.is_some();
            // Without its rules, every private package would be public.
            if has_had_file && !has_file {
                return Err(Error::invalid("the configuration file has gone"));
            }
            has_had_file = has_file;
            services::reload(&flags.settings()?, services, certificate.as_deref())
        };
        match reload() {
            Ok(()) => {
                tracing::info!(
                    "reloaded the rules, the uplinks and the certificate; other settings take a restart"
                )
            }
            Err(error) => tracing::error!("cannot reload, so the old settings stay: {error}"),
        }
    }
}

async fn follow_admin_token(folder: StorageFolder, access: Arc<Access>) {
    loop {
        tokio::time::sleep(READ_ADMIN_TOKEN_EVERY).await;
        let folder = folder.clone();
        if let Ok(Some(token)) = blocking(move |_| access::read_admin_token(&folder)).await
            && access.replace_admin_token(&token)
        {
            tracing::info!("the admin token has been replaced");
        }
    }
}
