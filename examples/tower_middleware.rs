//! A tower layer that asks rightsd before each request reaches the service.
//!
//! With `rightsd serve --demo` running: `cargo run --example tower_middleware [HOST:PORT]`.

use std::convert::Infallible;
use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{Method, Request, Response, StatusCode};
use rightsd::proto::policy_service_client::PolicyServiceClient;
use rightsd::proto::{CheckItem, CheckRequest, Principal, Query, Resource, query::Kind};
use tonic::transport::{Channel, Endpoint};
use tower::{Service, ServiceBuilder, ServiceExt};

/// Put into the request's extensions by the layer that authenticates, which must come first.
#[derive(Clone)]
struct User(String);

#[derive(Clone)]
struct Authorize<S> {
    inner: S,
    rightsd: PolicyServiceClient<Channel>,
}

/// The app's own mapping from a request to a question. A request with none is refused.
fn question<B>(request: &Request<B>) -> Option<CheckRequest> {
    let right = match *request.method() {
        Method::GET => "view",
        Method::DELETE => "idel",
        _ => return None,
    };
    let resource =
        Resource { id: request.uri().path().strip_prefix("/services/")?.to_owned(), ..Default::default() };
    let check = CheckItem {
        query: Some(Query { kind: Some(Kind::Rights(right.into())) }),
        resource: Some(resource),
        ..Default::default()
    };
    let principal =
        request.extensions().get().map(|User(id)| Principal { id: id.clone(), ..Default::default() });
    Some(CheckRequest { principal, checks: vec![check] })
}

fn refusal<B: Default>(status: StatusCode) -> Response<B> {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

impl<S, In, Out> Service<Request<In>> for Authorize<S>
where
    S: Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    In: Send + 'static,
    Out: Default,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The service that was polled ready is the one that must take the request.
        let fresh = self.clone();
        let Self { mut inner, mut rightsd } = std::mem::replace(self, fresh);
        Box::pin(async move {
            let Some(question) = question(&request) else { return Ok(refusal(StatusCode::FORBIDDEN)) };
            match rightsd.check(question).await {
                Ok(answer) if answer.get_ref().decisions.first().is_some_and(|decision| decision.allowed) => {
                    inner.call(request).await
                }
                Ok(_) => Ok(refusal(StatusCode::FORBIDDEN)),
                // No answer is no permission.
                Err(_) => Ok(refusal(StatusCode::SERVICE_UNAVAILABLE)),
            }
        })
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:50051".into());
    let rightsd = PolicyServiceClient::new(
        Endpoint::from_shared(format!("http://{address}"))?.timeout(Duration::from_secs(5)).connect_lazy(),
    );
    let app = ServiceBuilder::new()
        .layer_fn(|inner| Authorize { inner, rightsd: rightsd.clone() })
        .service_fn(|_: Request<()>| async { Ok::<_, Infallible>(Response::new(String::from("done"))) });

    for (user, method) in [("carl", Method::GET), ("carl", Method::DELETE), ("wendy", Method::DELETE)] {
        let request = Request::builder()
            .method(&method)
            .uri("/services/acrobat")
            .extension(User(user.into()))
            .body(())?;
        println!("{user} {method}: {}", app.clone().oneshot(request).await?.status());
    }
    Ok(())
}
