//! `--max-connection-age`. `tests/interop` shows a stock client moving to a new replica without a failed call.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rightsd::proto::policy_service_client::PolicyServiceClient;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::grpc::stream_batch;
use crate::support::{Server, assert_has, eventually};

fn connect(server: &Server, protocol: &str) -> TcpStream {
    let socket = TcpStream::connect(server.address(protocol)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket
}

/// Opens an HTTP/2 connection, and returns the payload of the first GOAWAY frame that the server sends on it.
fn wait_for_goaway(server: &Server, protocol: &str) -> Vec<u8> {
    const GOAWAY: u8 = 7;
    let mut socket = connect(server, protocol);
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    loop {
        let mut header = [0; 9];
        socket.read_exact(&mut header).unwrap();
        let mut payload = vec![0; u16::from_be_bytes([header[1], header[2]]).into()];
        socket.read_exact(&mut payload).unwrap();
        if header[3] == GOAWAY {
            return payload;
        }
    }
}

#[test]
fn an_old_connection_gets_a_goaway_that_refuses_no_call() {
    let (server, _files) = Server::demo("--max-connection-age 500ms --http-listen 127.0.0.1:0");
    for protocol in ["grpc", "http"] {
        // The highest possible stream id and no error, so calls that are already on their way are still answered.
        assert_eq!(wait_for_goaway(&server, protocol), [0x7f, 0xff, 0xff, 0xff, 0, 0, 0, 0]);
    }
}

#[test]
fn a_stream_outlives_the_age_until_the_grace_ends() {
    for grace in ["", "--max-connection-age-grace 100ms"] {
        let (server, _files) = Server::demo(&format!("--max-connection-age 1s {grace}"));
        let (client, (send, batches)) = (server.client(), tokio::sync::mpsc::unbounded_channel());
        let mut service = PolicyServiceClient::new(client.channel.clone());
        let mut answers = client
            .runtime
            .block_on(service.check_stream(UnboundedReceiverStream::new(batches)))
            .unwrap()
            .into_inner();
        let mut is_answered = || {
            let _ = send.send(stream_batch("acrobat", 1));
            matches!(client.runtime.block_on(answers.message()), Ok(Some(_)))
        };
        if grace.is_empty() {
            // Two younger connections have grown old in turn, so the stream's has too.
            (0..2).for_each(|_| drop(wait_for_goaway(&server, "grpc")));
            assert!(is_answered());
        } else {
            eventually("the stream is cut off", || !is_answered());
        }
    }
}

#[test]
fn an_old_http1_connection_is_closed_after_a_response_that_says_so() {
    let (server, _files) = Server::demo("--max-connection-age 1s --http-listen 127.0.0.1:0");
    let mut socket = connect(&server, "http");
    eventually("a response asks to close", || {
        socket.write_all(b"GET /v1/status HTTP/1.1\r\nhost: x\r\n\r\n").unwrap();
        let mut response = Vec::new();
        while !response.ends_with(b"}") {
            let mut byte = [0];
            socket.read_exact(&mut byte).unwrap();
            response.extend(byte);
        }
        let response = String::from_utf8(response).unwrap();
        assert_has(&response, "200 OK");
        response.contains("connection: close")
    });
    assert_eq!(socket.read(&mut [0]).unwrap(), 0);
}
