//! A TCP relay on loopback, which stands between a node and a back end and can fail as networks do.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

#[derive(Default)]
pub struct Relay {
    pub port: u16,
    /// Connections are cut.
    pub is_down: AtomicBool,
    /// Connections stay open, and nothing passes.
    pub is_silent: AtomicBool,
    /// The next COMMIT of a record arrives, and its connection is cut before the answer.
    pub loses_an_answer: AtomicBool,
    /// The next COMMIT of a record never arrives.
    pub loses_a_commit: AtomicBool,
    /// From the next COMMIT of a record on, it is down.
    pub goes_down_at_a_commit: AtomicBool,
}

impl Relay {
    pub fn to(port: u16) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Arc::new(Self {
            port: listener.local_addr().unwrap().port(),
            ..Self::default()
        });
        let shared = relay.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let relay = shared.clone();
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    to.set_nodelay(true).ok();
                    std::thread::spawn(move || relay.pass_on(from, to));
                }
            }
        });
        relay
    }

    fn pass_on(&self, mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = vec![0; 65536];
        let mut has_appended = false;
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            while self.is_silent.load(SeqCst) {
                std::thread::sleep(Duration::from_millis(20));
            }
            let says =
                |words: &str| memchr::memmem::find(&buffer[..length], words.as_bytes()).is_some();
            has_appended |= says("INSERT INTO fhir_registry_journal");
            let is_commit = says("COMMIT\0") && std::mem::take(&mut has_appended);
            if is_commit && self.loses_an_answer.swap(false, SeqCst) {
                from.shutdown(Shutdown::Both).ok();
            }
            self.is_down
                .fetch_or(is_commit && self.goes_down_at_a_commit.load(SeqCst), SeqCst);
            if self.is_down.load(SeqCst)
                || (is_commit && self.loses_a_commit.swap(false, SeqCst))
                || to.write_all(&buffer[..length]).is_err()
            {
                break;
            }
        }
        for stream in [from, to] {
            _ = stream.shutdown(Shutdown::Both);
        }
    }
}
