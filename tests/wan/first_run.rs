//! From nothing to a shared link. In a namespace, the default address is free to take.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::harness::{Cluster, GRANARY, Link, in_time};

#[tokio::test]
async fn a_newcomer_shares_a_file_with_no_setting_and_no_login() {
    let cluster = Cluster::plan(&["home"]).sqlite().wan(Link::rtt_ms(0)).lay_out().await;
    let mut shell = cluster[0].shell();
    shell.env.clear();
    shell.write("README.md", "hello");

    let mut server = shell.command(GRANARY).arg("serve").stdout(Stdio::piped()).spawn().unwrap();
    let mut greeting = BufReader::new(server.stdout.take().unwrap()).lines();
    let advice = loop {
        let line = in_time(greeting.next_line()).await.unwrap().expect("a command to try next");
        if let Some(arguments) = line.trim().strip_prefix("granary ") {
            break arguments.to_owned();
        }
    };
    assert_eq!(advice, "bucket create demo");

    let mut link = String::new();
    for step in [&advice, "put README.md demo/README.md", "share demo/README.md"] {
        link = shell.granary(&step.split(' ').collect::<Vec<_>>()).await.text();
    }
    assert!(link.starts_with("http://127.0.0.1:7070/s/"), "{link}");
    assert_eq!(shell.run("curl", &["-fsS", link.trim()]).await.text(), "hello");
}
