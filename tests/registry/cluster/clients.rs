//! Real clients, through nginx, with each request going to the next of three nodes.

use crate::clients::{builds_the_example, publishes_and_installs_on, with_core};
use crate::support::cluster::{Balancer, Cluster};
use crate::support::{Server, Setup};

/// The first node's address is that of the balancer.
fn behind_nginx(
    cluster: &Cluster,
    configure: impl Fn(Setup) -> Setup + Sync,
) -> ([Server; 3], Balancer) {
    let mut nodes = cluster.nodes(configure);
    let balancer = Balancer::over(&nodes);
    nodes[0].url.clone_from(&balancer.url);
    (nodes, balancer)
}

#[test]
#[ignore = "needs npm, pnpm, yarn, bun, nginx, PostgreSQL and an S3 server"]
fn npm_and_its_kin_publish_and_install() {
    for (publish, install) in crate::clients::NPM_AND_ITS_KIN {
        let cluster = Cluster::on_s3();
        let (_uplink, configure) = crate::clients::with_proxied_dependencies();
        let (nodes, _nginx) = behind_nginx(&cluster, configure);
        publishes_and_installs_on(&nodes[0], publish, install);
    }
}

#[test]
#[ignore = "needs npm, nginx and PostgreSQL"]
fn npm_logs_in_and_manages_its_tokens() {
    let cluster = Cluster::on_folder();
    let (nodes, _nginx) = behind_nginx(&cluster, |node| {
        node.config(crate::npm_commands::OPEN_TO_NEW_USERS)
    });
    crate::npm_commands::logs_in_and_out(&nodes[0]);
}

#[test]
#[ignore = "needs SUSHI, nginx, PostgreSQL and an S3 server"]
fn sushi_builds_the_example_while_one_node_is_down() {
    let cluster = Cluster::on_s3();
    let (_uplink, configure) = with_core(crate::clients::PRIVATE_SCOPES);
    let (mut nodes, _nginx) = behind_nginx(&cluster, configure);
    nodes[2].kill();
    builds_the_example(&nodes[0]);
}
