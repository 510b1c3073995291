//! Writers that keep their own record of what a registry has acknowledged, and hold it to that after a crash.
//! Each writes to names of its own, one change at a time, so at most one of its changes is ever in doubt.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fastrand::Rng;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Package, Reply, Send, Server, StandIn, client, sha256};

const WRITERS: u64 = 5;
const MAX_VERSIONS: usize = 4;
const IN_A_TRANSACTION: [&str; 3] = ["a", "b", "c"];

pub struct Harness {
    pub uplink: StandIn,
    pub random: Rng,
    writers: Vec<Writer>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct State {
    /// With each tarball's digest.
    versions: BTreeMap<String, String>,
    tagged: Option<String>,
    /// What the last transaction wrote into each of its resources.
    transaction: Option<u64>,
    /// Of the names that were fetched since the last check.
    cached: BTreeSet<String>,
}

#[derive(Default)]
struct Writer {
    name: String,
    random: Rng,
    serial: u64,
    acknowledged: State,
    /// What it would be if the change in doubt was made.
    possible: Option<State>,
    /// Every name that was asked for through the proxy, with its digest.
    fetched: BTreeMap<String, String>,
    /// Changes that were acknowledged, that were in doubt and made, and that were in doubt and not made.
    tally: [u64; 3],
}

/// Where to write, and whether a node may refuse because it is cut off.
#[derive(Clone, Copy)]
struct Door<'a> {
    url: &'a str,
    token: &'a str,
    may_refuse: bool,
}

impl Harness {
    /// `CRASH_SEED` chooses the changes and the moments. The order of the threads is the system's.
    pub fn new() -> Self {
        let mut random =
            Rng::with_seed(std::env::var("CRASH_SEED").map_or(4873, |seed| seed.parse().unwrap()));
        let writers = (0..WRITERS)
            .map(|number| Writer {
                name: format!("own.w{number}"),
                random: random.fork(),
                ..Writer::default()
            })
            .collect();
        Self {
            uplink: StandIn::simplifier(),
            random,
            writers,
        }
    }

    pub fn rounds() -> usize {
        std::env::var("CRASH_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap())
    }

    /// Writes to the nodes, and has `strike` do its harm at a random moment.
    pub fn round(&mut self, nodes: &[Server], strike: impl FnOnce()) {
        let doors: Vec<_> = nodes
            .iter()
            .map(|node| Door {
                url: &node.url,
                token: &node.token,
                may_refuse: nodes.len() > 1,
            })
            .collect();
        let is_over = &AtomicBool::new(false);
        let doors = &doors[..];
        let uplink = &self.uplink;
        let delay = Duration::from_micros(self.random.u64(..300_000));
        std::thread::scope(|scope| {
            for writer in &mut self.writers {
                scope.spawn(move || {
                    while !is_over.load(Ordering::SeqCst) && writer.write(doors, uplink) {}
                });
            }
            std::thread::sleep(delay);
            strike();
            is_over.store(true, Ordering::SeqCst);
        });
    }

    pub fn check(&mut self, nodes: &[Server]) {
        for writer in self.writers.iter_mut() {
            writer.check(nodes);
        }
    }

    /// With the uplink gone, so that what was cached cannot be fetched again.
    pub fn finish(self, server: &Server) {
        self.uplink.go_down();
        for (name, digest) in self.writers.iter().flat_map(|writer| &writer.fetched) {
            assert_eq!(
                sha256(&server.download(&format!("/{name}/1.0.0"))),
                *digest,
                "{name}"
            );
        }
        server.run(&["gc"]).success();
        server.run(&["verify"]).success();
        let [acknowledged, made, not_made] = [0, 1, 2].map(|index| {
            self.writers
                .iter()
                .map(|writer| writer.tally[index])
                .sum::<u64>()
        });
        println!(
            "{acknowledged} changes were acknowledged; of those in doubt, {made} were whole and {not_made} absent"
        );
        assert!(
            acknowledged > 0 && made + not_made > 0,
            "the crashes should come in the middle of the work"
        );
    }
}

impl Door<'_> {
    fn request(self, method: Method, path: &str) -> reqwest::blocking::RequestBuilder {
        client()
            .request(method, format!("{}{path}", self.url))
            .bearer_auth(self.token)
    }
}

impl Writer {
    /// Makes one change, and says whether it was acknowledged.
    fn write(&mut self, doors: &[Door<'_>], uplink: &StandIn) -> bool {
        let door = doors[self.random.usize(..doors.len())];
        let mut next = self.acknowledged.clone();
        self.serial += 1;
        let reply = match (
            self.random.u8(..10),
            self.random.choice(next.versions.keys()).cloned(),
        ) {
            (0 | 1, _) => self.transact(door, &mut next),
            (2 | 3, _) => self.fetch(door, uplink, &mut next),
            (4, Some(version)) => self.tag(door, version, &mut next),
            (5, _) if self.serial.is_multiple_of(4) => {
                return door
                    .request(Method::POST, "/-/api/v1/gc")
                    .try_reply()
                    .is_some();
            }
            (roll, Some(version))
                if next.versions.len() > 1
                    && (roll == 6 || next.versions.len() >= MAX_VERSIONS) =>
            {
                self.unpublish(door, &version, &mut next)
            }
            _ => self.publish(door, &mut next),
        };
        match reply {
            Some(Reply {
                status: 200..300, ..
            }) => {
                (self.acknowledged, self.tally[0]) = (next, self.tally[0] + 1);
                return true;
            }
            Some(Reply {
                status: 404 | 409, ..
            }) if door.may_refuse => {}
            Some(Reply { status: 503, .. }) if door.may_refuse => self.possible = Some(next),
            Some(other) => panic!("{} got {}: {}", self.name, other.status, other.text()),
            None => self.possible = Some(next),
        }
        false
    }

    fn package(&mut self, name: &str, version: &str) -> Package {
        let padding = if self.random.u8(..20) == 0 {
            1_100_000
        } else {
            self.random.usize(..30_000)
        };
        Package::new(name, version).value_set("v").file(
            "other/padding.bin",
            std::iter::repeat_with(|| self.random.u8(..))
                .take(padding)
                .collect::<Vec<_>>(),
        )
    }

    fn publish(&mut self, door: Door<'_>, next: &mut State) -> Option<Reply> {
        let package = self.package(&self.name.clone(), &format!("1.0.{}", self.serial));
        let tarball = package.tarball();
        next.versions
            .insert(package.version().to_owned(), sha256(&tarball));
        door.request(Method::POST, "/publish")
            .body(tarball)
            .try_reply()
    }

    fn tag(&self, door: Door<'_>, version: String, next: &mut State) -> Option<Reply> {
        door.request(
            Method::PUT,
            &format!("/-/package/{}/dist-tags/chosen", self.name),
        )
        .json(next.tagged.insert(version))
        .try_reply()
    }

    fn unpublish(&self, door: Door<'_>, version: &str, next: &mut State) -> Option<Reply> {
        let name = &self.name;
        next.versions.remove(version);
        next.tagged.take_if(|tagged| tagged == version);
        let document = door
            .request(Method::GET, &format!("/{name}?write=true"))
            .try_reply()?
            .json();
        let revision = document["_rev"].as_str().unwrap_or("unknown");
        door.request(
            Method::DELETE,
            &format!("/{name}/-/{name}-{version}.tgz/-rev/{revision}"),
        )
        .try_reply()
    }

    fn transact(&self, door: Door<'_>, next: &mut State) -> Option<Reply> {
        let serial = *next.transaction.insert(self.serial);
        let entries = IN_A_TRANSACTION.map(|part| {
            let id = format!("{}.{part}", self.name);
            json!({ "resource": { "resourceType": "Basic", "id": id, "serial": serial }, "request": { "method": "PUT", "url": format!("Basic/{id}") } })
        });
        door.request(Method::POST, "/fhir/r4")
            .json(&json!({ "resourceType": "Bundle", "type": "transaction", "entry": entries }))
            .try_reply()
    }

    fn fetch(&mut self, door: Door<'_>, uplink: &StandIn, next: &mut State) -> Option<Reply> {
        let name = format!("{}.n{}", self.name.replace("own", "proxied"), self.serial);
        let tarball = uplink.add(&self.package(&name, "1.0.0"));
        self.fetched.insert(name.clone(), sha256(&tarball));
        next.cached.insert(name.clone());
        let reply = door
            .request(Method::GET, &format!("/{name}/1.0.0"))
            .try_reply();
        reply.inspect(|reply| assert!(reply.status != 200 || reply.body == tarball))
    }

    fn check(&mut self, nodes: &[Server]) {
        let asked_for = self
            .possible
            .as_ref()
            .unwrap_or(&self.acknowledged)
            .cached
            .clone();
        let found = self.observe(&nodes[0], &asked_for);
        for node in nodes[1..].iter() {
            assert_eq!(self.observe(node, &asked_for), found, "nodes differ");
        }
        match self.possible.take() {
            Some(possible) if found == possible => self.tally[1] += 1,
            possible => {
                assert_eq!(
                    found, self.acknowledged,
                    "{} could also have {possible:?}",
                    self.name
                );
                self.tally[2] += u64::from(possible.is_some());
            }
        }
        for name in asked_for.difference(&found.cached) {
            _ = self.fetched.remove(name);
        }
        self.acknowledged = State {
            cached: BTreeSet::new(),
            ..found
        };
    }

    /// Fails if anything is there only in part.
    fn observe(&self, server: &Server, asked_for: &BTreeSet<String>) -> State {
        let name = &self.name;
        let document = server.get(&format!("/{}?write=true", self.name)).json();
        let listed = document["versions"]
            .as_object()
            .into_iter()
            .flat_map(|versions| versions.keys());
        let versions: BTreeMap<_, _> = listed
            .map(|version| {
                (
                    version.clone(),
                    sha256(&server.download(&format!("/{name}/{version}"))),
                )
            })
            .collect();
        let searchable = |name: &str| server.found(&format!("r4/ValueSet?package={name}")).len();
        assert_eq!(searchable(name), versions.len(), "the resources of {name}");

        let serials = IN_A_TRANSACTION.map(|part| {
            server
                .get(&format!("/fhir/r4/Basic/{name}.{part}"))
                .json()
                .get("serial")
                .and_then(Value::as_u64)
        });
        assert_eq!(serials, [serials[0]; 3], "a transaction of {name}");

        let is_cached = |name: &&String| {
            let is_held = server.holds(&format!("{name}/1.0.0"));
            assert_eq!(
                searchable(name),
                usize::from(is_held),
                "the resources of {name}"
            );
            is_held
        };
        let tagged = document["dist-tags"]["chosen"].as_str().map(str::to_owned);
        State {
            versions,
            tagged,
            transaction: serials[0],
            cached: asked_for.iter().filter(is_cached).cloned().collect(),
        }
    }
}
