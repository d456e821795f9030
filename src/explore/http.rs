//! The HTTP server: who may ask, what each path answers, and the headers that keep names from becoming code.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderValue};
use http::uri::Authority;
use http::{Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper_util::rt::{TokioIo, TokioTimer};
use maud::Markup;
use tokio::signal::unix::{SignalKind, signal};
use tonic::{Code, Status};

use super::url::Url;
use super::view::{Page, View};
use super::{Explorer, ask, change, layout, local, objects, people};

const HTML: &str = "text/html; charset=utf-8";
const TEXT: &str = "text/plain; charset=utf-8";
/// The pages that are rendered at once. Further requests wait.
const WORKERS: usize = 8;

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Clone, Copy)]
enum Route {
    Page(fn(&View<'_>) -> Result<Page, Status>),
    /// A part of a page, which the script fetches.
    Fragment(fn(&View<'_>) -> Result<Markup, Status>),
    Redirect(fn(&View<'_>) -> Url),
    Asset(&'static str, &'static str),
    Stamp,
}

const ROUTES: [(&str, Route); 19] = [
    ("/", Route::Redirect(|view| Url::new(if view.explorer.old.is_some() { "/change" } else { "/objects" }))),
    ("/objects", Route::Page(objects::page)),
    ("/ask", Route::Page(ask::page)),
    ("/ask/submit", Route::Redirect(ask::submit)),
    ("/ask/expression", Route::Fragment(ask::expression)),
    ("/ask/parameters", Route::Fragment(ask::parameters)),
    ("/ask/paths", Route::Fragment(ask::paths)),
    ("/names", Route::Fragment(ask::completions)),
    ("/people", Route::Page(people::users::list)),
    ("/people/user", Route::Page(people::user::page)),
    ("/people/roles", Route::Page(people::roles::list)),
    ("/people/role", Route::Page(people::roles::page)),
    ("/people/content", Route::Page(people::content::page)),
    ("/change", Route::Page(change::page)),
    ("/change/witness", Route::Page(change::witness)),
    ("/stamp", Route::Stamp),
    (
        "/explorer.css",
        Route::Asset(
            "text/css; charset=utf-8",
            concat!(include_str!("assets/frame.css"), include_str!("assets/views.css")),
        ),
    ),
    ("/explorer.js", Route::Asset("text/javascript; charset=utf-8", include_str!("assets/explorer.js"))),
    ("/icon.svg", Route::Asset("image/svg+xml", include_str!("assets/icon.svg"))),
];

/// Serves until the process is interrupted or terminated.
pub(crate) fn serve(explorer: Explorer, listener: std::net::TcpListener) -> std::io::Result<()> {
    if let Some((local, (_, old))) = explorer.local.as_ref().zip(explorer.old.as_ref()) {
        local.compare_with(old.policy.clone());
    }
    let (explorer, mut builder) = (Arc::new(explorer), tokio::runtime::Builder::new_current_thread());
    let runtime =
        builder.enable_all().max_blocking_threads(WORKERS).thread_stack_size(local::STACK_BYTES).build()?;
    listener.set_nonblocking(true)?;
    let served = runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((stream, _)) => _ = tokio::spawn(connection(Arc::clone(&explorer), stream)),
                    // The usual cause is a lack of file descriptors, which passes.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                },
                _ = interrupt.recv() => return Ok(()),
                _ = terminate.recv() => return Ok(()),
            }
        }
    });
    runtime.shutdown_background();
    served
}

async fn connection(explorer: Arc<Explorer>, stream: tokio::net::TcpStream) {
    let service = hyper::service::service_fn(move |request: Request<hyper::body::Incoming>| {
        let (explorer, request) = (Arc::clone(&explorer), request.map(drop));
        async move {
            let answered = tokio::task::spawn_blocking(move || answer(&explorer, &request)).await;
            let failed =
                |_| respond(StatusCode::INTERNAL_SERVER_ERROR, TEXT, "The page could not be made.\n");
            Ok::<_, Infallible>(answered.unwrap_or_else(failed))
        }
    });
    let _ = stream.set_nodelay(true);
    let mut builder = hyper::server::conn::http1::Builder::new();
    // An error here means that the browser went away.
    let _ = builder.timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service).await;
}

/// A web site can point its own name at 127.0.0.1, or send requests there. Neither may read the policy.
fn refusal(headers: &HeaderMap) -> Option<&'static str> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text("host").unwrap_or_default();
    let is_loopback = host.parse::<Authority>().is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|ip| ip.to_canonical().is_loopback())
    });
    // A link from another site may open a page, since that site cannot read it.
    let is_embedded = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"))
        && text("sec-fetch-dest") != Some("document");
    if !is_loopback || host.contains('@') {
        Some("The explorer answers only requests whose Host is localhost or a loopback address.\n")
    } else if is_embedded || text("origin").is_some_and(|origin| origin.strip_prefix("http://") != Some(host))
    {
        Some("The explorer does not answer requests from another Origin.\n")
    } else {
        None
    }
}

fn answer(explorer: &Explorer, request: &Request<()>) -> Response<Full<Bytes>> {
    if let Some(refusal) = refusal(request.headers()) {
        return respond(StatusCode::FORBIDDEN, TEXT, refusal);
    }
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        let mut response = respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "The explorer is read-only.\n");
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
        return response;
    }
    let missing = ("/", Route::Page(|_| Err(Status::not_found("the explorer has no page at this address"))));
    let (path, route) = ROUTES.into_iter().find(|(path, _)| *path == request.uri().path()).unwrap_or(missing);
    let view = View::new(explorer, Url::parse(path, request.uri().query().unwrap_or_default()));
    match route {
        Route::Asset(kind, text) => respond(StatusCode::OK, kind, text),
        Route::Stamp => respond(StatusCode::OK, TEXT, view.freshness().stamp),
        Route::Fragment(render) => match render(&view) {
            Ok(markup) => respond(StatusCode::OK, HTML, markup.into_string()),
            Err(status) => respond(http_status(&status), HTML, layout::inline_failure(&status).into_string()),
        },
        Route::Page(render) => {
            // The stamp is read first, so that a page that a reload overtakes is fetched again.
            let freshness = view.freshness();
            let (code, page) = match render(&view) {
                Ok(page) => (StatusCode::OK, page),
                Err(status) => (http_status(&status), layout::failure(&status)),
            };
            respond(code, HTML, layout::document(&view, &freshness, &page).into_string())
        }
        Route::Redirect(to) => {
            let mut response = respond(StatusCode::SEE_OTHER, TEXT, "");
            let location = HeaderValue::try_from(to(&view).to_string()).ok();
            response.headers_mut().extend(location.map(|location| (header::LOCATION, location)));
            response
        }
    }
}

fn http_status(status: &Status) -> StatusCode {
    match status.code() {
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::InvalidArgument => StatusCode::BAD_REQUEST,
        _ => StatusCode::BAD_GATEWAY,
    }
}

fn respond(code: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = code;
    for (name, value) in HEADERS.into_iter().chain([("content-type", kind)]) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
