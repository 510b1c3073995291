//! Each documented limit, from just below and just above, in a server whose memory and processor time are capped.

mod accounts;
mod clients;
mod nodes;
mod other_servers;
mod services;
mod sizes;
mod texts;
mod uplinks;
mod vast;

use std::time::Duration;

use crate::support::{Clock, Reply, Server, Setup};

const CAPS: &str = "ulimit -d 1572864; ulimit -t 300";
const MEGABYTE: usize = 1 << 20;
const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

fn capped() -> Setup {
    Server::with().after(CAPS)
}

fn capped_with(clock: &Clock) -> Setup {
    Server::with().after(&format!("{CAPS}; {}", clock.shell_lines()))
}

fn padded(text: impl ToString, size: usize) -> Vec<u8> {
    let mut bytes = text.to_string().into_bytes();
    bytes.resize(size, b' ');
    bytes
}

#[track_caller]
fn takes_up_to(limit: usize, (status, words): (u16, &str), send: impl Fn(usize) -> Reply) {
    send(limit + 1).expect_error(status, words);
    let at_the_limit = send(limit);
    assert!(
        at_the_limit.status < 300,
        "{words}: {:.300}",
        at_the_limit.text()
    );
}

#[track_caller]
fn holds_up_to(limit: usize, is_so: impl Fn(usize) -> bool) {
    assert_eq!(
        [limit, limit + 1].map(is_so),
        [true, false],
        "at {limit}, and one above"
    );
}

/// How far to either side a time limit is tried.
fn margin(limit: Duration) -> Duration {
    (limit / 50).min(SECOND)
}

#[track_caller]
fn lasts(limit: Duration, clock: &Clock, is_so: impl Fn() -> bool) {
    clock.advance(limit - margin(limit));
    assert!(is_so(), "it should last for {limit:?}");
    clock.advance(2 * margin(limit));
    assert!(!is_so(), "it should end after {limit:?}");
}

/// Runs `ask`, whose wait has begun once `begin` returns. It must have no answer just before the limit, and one just after.
#[track_caller]
fn answer_after<T: Send>(
    limit: Duration,
    clock: &Clock,
    ask: impl FnOnce() -> T + Send,
    begin: impl FnOnce(),
) -> T {
    let (was_early, answer) = std::thread::scope(|scope| {
        let asking = scope.spawn(ask);
        begin();
        clock.pass(Duration::ZERO);
        clock.pass(limit - margin(limit));
        let was_early = asking.is_finished();
        clock.advance(2 * margin(limit));
        (was_early, asking.join().unwrap())
    });
    assert!(!was_early, "it should wait for {limit:?}");
    answer
}
