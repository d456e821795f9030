//! Files of earlier releases, frozen in `tests/release`, keep working.

use crate::support::{Files, Ran, Server, assert_has, project, rightsd, yaml};

const RELEASE: &str = "tests/release/0.1.0";

#[test]
fn the_released_example_passes_its_own_tests() {
    for command in ["validate", "test"] {
        let ran = Ran::of(rightsd().arg(command).arg(project(RELEASE).join("example")));
        assert_eq!(ran.code, 0, "{ran:?}");
    }
}

#[test]
fn the_released_settings_file_serves_the_released_example() {
    let settings = project(RELEASE).join("rightsd.yaml");
    let server = Server::spawn(Server::command(&Files::new(), "").arg("--config").arg(settings)).ready();
    let checks = [
        "{principal: wendy, resource: acrobat, rights: iupd}",
        "{principal: carl, resource: acrobat, rights: idel}",
    ];
    assert_eq!(server.client().reasons(&checks.map(yaml)), ["GRANTED", "DENIED"]);
}

#[test]
fn every_key_of_the_released_settings_file_is_still_accepted() {
    let released = std::fs::read_to_string(project(RELEASE).join("rightsd.yaml")).unwrap();
    let commented_key = regex::Regex::new(r"(?m)^# ([a-z_]+: )").unwrap();
    assert_eq!(commented_key.find_iter(&released).count(), 31);
    let files = Files::with("all.yaml", &*commented_key.replace_all(&released, "$1"));
    // Start-up reads the certificate after it has accepted every setting, and before it binds anything.
    assert_has(&files.run("serve --config all.yaml --tls-cert missing.crt").err, "cannot read missing.crt");
}
