//! Every subcommand's help has an example, which works on the files that `rightsd init` writes.

use std::io::{BufRead, BufReader};

use crate::support::{Files, Server, assert_has, rightsd};

/// The subcommands below `command`, at any depth, each with its help.
fn subcommands(files: &Files, command: &str) -> Vec<(String, String)> {
    let help = |command: &str| files.run(&format!("{command} --help")).out;
    let text = help(command);
    let listed = text.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    let mut found = Vec::new();
    for name in names.filter(|name| *name != "help") {
        let path = format!("{command} {name}").trim().to_owned();
        found.extend(subcommands(files, &path));
        found.push((path.clone(), help(&path)));
    }
    found
}

#[test]
fn every_subcommand_has_an_example_that_works() {
    let files = Files::new();
    for directory in ["policy", "old-policy"] {
        assert_eq!(files.run_with(&["init", directory]).code, 0);
    }
    let server = Server::start(&files, "--policy policy");
    let commands = subcommands(&files, "");
    assert!(commands.len() > 20, "only {} commands were found", commands.len());

    for (command, help) in commands {
        let (_, example) =
            help.split_once("\nExample:\n").unwrap_or_else(|| panic!("`{command}` has no example"));
        let arguments = example.trim().strip_prefix("rightsd ").unwrap();
        assert!(arguments.starts_with(&format!("{command} ")), "`{command}` shows another command");
        // Commands that listen get a free port, and those that ask a server are pointed to ours.
        match command.as_str() {
            "serve" => drop(Server::start(&files, arguments.strip_prefix("serve").unwrap())),
            "explore" => {
                let mut explore = rightsd();
                explore.current_dir(files.path("")).args(arguments.split(' ')).arg("--listen=127.0.0.1:0");
                let mut explorer = Server::spawn(&mut explore);
                let mut address = String::new();
                BufReader::new(explorer.child.stdout.take().unwrap()).read_line(&mut address).unwrap();
                assert_has(&address, "http://127.0.0.1:");
            }
            _ => {
                let ran = files.run(&arguments.replace("127.0.0.1:50051", &server.address("grpc")));
                let is_clean = ran.code == 0 && !ran.err.contains("warning");
                assert!(is_clean && !ran.out.is_empty(), "rightsd {arguments}: {ran:?}");
            }
        }
    }
}
