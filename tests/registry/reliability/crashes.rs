use crate::support::Server;
use crate::support::crashes::Harness;

#[test]
fn after_a_kill_at_any_moment_what_was_acknowledged_is_whole_and_the_rest_is_whole_or_absent() {
    let mut harness = Harness::new();
    let mut server = [Server::proxying(&harness.uplink.url)];
    for _ in 0..Harness::rounds() {
        harness.round(&server, || server[0].signal("KILL"));
        server[0].restart();
        harness.check(&server);
    }
    harness.finish(&server[0]);
}
