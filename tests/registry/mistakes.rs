//! What a new user is likely to get wrong. Each message must say what to do next.

use reqwest::Method;

use crate::support::{Package, Send, Server};

#[test]
fn a_mistaken_command_says_what_to_do() {
    let server = Server::start();
    server.run(&["example"]).success();
    server.run(&["publish", "examples/package"]).success();
    server.run(&["backup", "--output", "b.tar"]).success();
    std::fs::create_dir(server.path("empty")).unwrap();
    std::fs::write(server.path("broken.json"), "// A Bundle\n{}").unwrap();
    let with_tls = format!("ping --registry {}", server.url.replace("http:", "https:"));
    for (line, advice) in [
        ("publish examples/package", "raise the version"),
        (
            "publish examples/package --token wrong",
            "--token or FHIR_REGISTRY_TOKEN",
        ),
        ("publish absent.tgz", "check the path"),
        ("publish empty", "package.json"),
        (
            "publish examples/sushi-config.yaml",
            "a package is a .tgz file",
        ),
        ("publish broken.json", "not valid JSON"),
        ("ping --registry 127.0.0.1:4873", "write one like"),
        (&with_tls, "write http://"),
        (
            "--storage storage verify",
            "put the flags after the command",
        ),
        ("mirror", "name a package"),
        ("purge @example/fhir.base@1.0.0", "npm unpublish"),
        ("token create --user nobody", "fhir-registry user add"),
        ("import b.tar", "`restore`"),
        ("restore b.tar", "name a new or empty folder"),
        ("backup --output absent/b.tar", "folder exists"),
        ("config --config absent.toml", "default-config"),
    ] {
        server
            .run(&line.split(' ').collect::<Vec<_>>())
            .failure(advice);
    }
}

#[test]
fn a_tarball_that_is_sent_as_a_form_is_named_as_one() {
    let form = [
        b"--boundary\r\n\r\n".to_vec(),
        Package::new("a.b", "1.0.0").tarball(),
    ]
    .concat();
    Server::start()
        .as_admin(Method::POST, "/publish")
        .body(form)
        .reply()
        .expect_error(400, "--data-binary");
}
