//! Bundles made without rightsd, and a web server that sends them well or badly.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use flate2::Compression;
use flate2::write::GzEncoder;
use minisign::KeyPair;
use serde_json::json;
use sha2::{Digest, Sha256};
use tar::{EntryType, Header};

use super::{Client, Server, assert_has, eventually, text};

pub type Entries = Vec<(String, Vec<u8>)>;

/// A policy in which only the user with this number may read.
pub fn version(number: usize) -> String {
    format!("users: {{u{number}: {{system_rights: [read]}}}}\n")
}

pub fn may_read(client: &Client, number: usize) -> bool {
    client.reasons(&[json!({"principal": format!("u{number}"), "rights": "read"})]) == ["GRANTED"]
}

impl Server {
    #[track_caller]
    pub fn comes_to_serve(&self, number: usize) {
        let client = self.client();
        eventually("the version is in force", || {
            may_read(&client, number) && text(&client.status()["reload_error"]).is_empty()
        });
    }

    /// Waits for a reload error that has `words` in it, and checks that the version `number` still serves.
    #[track_caller]
    pub fn comes_to_refuse(&self, cause: &str, words: &str, number: usize) {
        let client = self.client();
        eventually(words, || text(&client.status()["reload_error"]).contains(words));
        assert_has(text(&client.status()["stale_cause"]), cause);
        assert!(may_read(&client, number));
    }
}

pub fn entries_of(files: &[(&str, &str)]) -> Entries {
    files.iter().map(|(name, content)| (name.to_string(), content.as_bytes().to_vec())).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A header with any name, which the `tar` crate's own setter would refuse.
pub fn header(name: &[u8], kind: EntryType, size: u64) -> Header {
    let mut header = Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name);
    header.set_entry_type(kind);
    header.set_size(size);
    header.set_cksum();
    header
}

/// A name that ends in a slash is a directory.
pub fn tar(entries: &Entries) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in entries {
        let kind = if name.ends_with('/') { EntryType::Directory } else { EntryType::Regular };
        archive.append(&header(name.as_bytes(), kind, content.len() as u64), content.as_slice()).unwrap();
    }
    archive.into_inner().unwrap()
}

pub fn bundle(entries: &Entries) -> Vec<u8> {
    gzip(&tar(entries))
}

pub fn unsigned(number: usize) -> Vec<u8> {
    bundle(&entries_of(&[("policy.yaml", &version(number))]))
}

pub struct Key(KeyPair);

impl Key {
    pub fn new() -> Self {
        Self(KeyPair::generate_unencrypted_keypair().unwrap())
    }

    pub fn public(&self) -> String {
        self.0.pk.to_box().unwrap().into_string()
    }

    pub fn secret(&self) -> String {
        self.0.sk.to_box(None).unwrap().into_string()
    }

    /// Adds `SHA256SUMS` and its signature, in that order.
    pub fn sign(&self, mut entries: Entries, comment: &str) -> Entries {
        let hex =
            |content| String::from_iter(Sha256::digest(content).iter().map(|byte| format!("{byte:02x}")));
        let list =
            String::from_iter(entries.iter().map(|(name, content)| format!("{}  {name}\n", hex(content))));
        let signature = minisign::sign(None, &self.0.sk, list.as_bytes(), Some(comment), None).unwrap();
        entries
            .extend(entries_of(&[("SHA256SUMS", &list), ("SHA256SUMS.minisig", &signature.into_string())]));
        entries
    }

    pub fn version(&self, number: usize, signed_at: u64) -> Entries {
        self.sign(entries_of(&[("policy.yaml", &version(number))]), &format!("timestamp:{signed_at}"))
    }
}

type Respond = Arc<dyn Fn(&str, &mut TcpStream) + Send + Sync>;

/// Answers each request with a function that a test can replace, and keeps the requests in lower case.
pub struct WebServer {
    pub address: String,
    respond: Arc<Mutex<Respond>>,
    requests: Arc<Mutex<Vec<String>>>,
}

pub fn response(status: &str, headers: &str, body: &[u8]) -> Vec<u8> {
    let head =
        format!("HTTP/1.1 {status}\r\n{headers}content-length: {}\r\nconnection: close\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

impl WebServer {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let web =
            Self { address, respond: Arc::new(Mutex::new(Arc::new(|_, _| {}))), requests: Arc::default() };
        let (respond, requests) = (Arc::clone(&web.respond), Arc::clone(&web.requests));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request =
                    Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n").to_lowercase();
                let respond = Arc::clone(&respond.lock().unwrap());
                requests.lock().unwrap().push(request.clone());
                std::thread::spawn(move || respond(&request, &mut stream));
            }
        });
        web
    }

    pub fn url(&self) -> String {
        format!("http://{}/policy.tar.gz", self.address)
    }

    pub fn respond(&self, respond: impl Fn(&str, &mut TcpStream) + Send + Sync + 'static) {
        *self.respond.lock().unwrap() = Arc::new(respond);
    }

    pub fn send(&self, bytes: Vec<u8>) {
        self.respond(move |_, stream| _ = stream.write_all(&bytes));
    }

    /// Serves the bundle under a tag, with further header lines, and answers 304 to a request that has the tag.
    pub fn publish_as(&self, tag: &str, headers: &str, bundle: Vec<u8>) {
        let (condition, headers) =
            (format!("if-none-match: \"{tag}\""), format!("etag: \"{tag}\"\r\n{headers}"));
        self.respond(move |request, stream| {
            let (status, body) = if request.contains(&condition) {
                ("304 Not Modified", &[][..])
            } else {
                ("200 OK", &*bundle)
            };
            _ = stream.write_all(&response(status, &headers, body));
        });
    }

    pub fn publish(&self, bundle: Vec<u8>) {
        self.publish_as(&fastrand::u64(..).to_string(), "", bundle);
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }

    /// Waits for that many more requests, and returns the last.
    pub fn await_requests(&self, count: usize) -> String {
        let wanted = self.requests().len() + count;
        eventually("the server asks again", || self.requests().len() >= wanted);
        self.requests().swap_remove(wanted - 1)
    }
}
