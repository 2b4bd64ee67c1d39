//! Serves a page, and a WebSocket that carries its state out and the controls in.

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::Router;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use serde::de::DeserializeOwned;
use thetaloop_signal::error::{Error, Result};
use tokio::sync::watch;

use super::guard::Guard;
use crate::live::devices::lower_priority;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; \
    style-src 'unsafe-inline'; img-src data:; connect-src 'self'; form-action 'none'; \
    frame-ancestors 'none'";
const MAX_VIEWERS: usize = 16;
const MAX_MESSAGE_BYTES: usize = 8192;
/// A browser that takes nothing for this long is disconnected. Its page connects again by itself.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);

struct Shared<Control> {
    guard: Guard,
    page: watch::Sender<String>,
    controls: mpsc::Sender<Control>,
}

/// Gives the address to open. It serves until the program ends.
pub fn serve<Control: DeserializeOwned + Send + 'static>(
    address: SocketAddr,
    html: &'static str,
    page: watch::Sender<String>,
    controls: mpsc::Sender<Control>,
) -> Result<String> {
    let failed = |error: std::io::Error| {
        Error::input(
            format!("the console cannot listen on {address}: {error}"),
            "give --console another address, such as 127.0.0.1:0",
        )
    };
    let listener = TcpListener::bind(address).map_err(failed)?;
    listener.set_nonblocking(true).map_err(failed)?;
    let own_name = gethostname::gethostname().to_string_lossy().into_owned();
    let bound = listener.local_addr().map_err(failed)?;
    let guard = Guard::new(address.ip(), &own_name)?;
    let host = if bound.ip().is_unspecified() {
        format!("{own_name}:{}", bound.port())
    } else {
        bound.to_string()
    };
    let url = format!("http://{host}/?token={}", guard.token);
    let shared = Arc::new(Shared {
        guard,
        page,
        controls,
    });
    let routes = Router::new()
        .route("/", get(Html(html)))
        .route("/socket", get(upgrade))
        .layer(from_fn_with_state(shared.clone(), admit))
        .with_state(shared);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(failed)?;
    std::thread::spawn(move || {
        lower_priority();
        runtime.block_on(async {
            axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await
        })
    });
    Ok(url)
}

fn header_text(request: &Request, name: header::HeaderName) -> Option<&str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or("?"))
}

async fn admit<Control>(
    State(shared): State<Arc<Shared<Control>>>,
    request: Request,
    next: Next,
) -> Response {
    let host = header_text(&request, header::HOST);
    let origin = header_text(&request, header::ORIGIN);
    if let Err(why) = shared.guard.admit(host, origin, request.uri().query()) {
        return (StatusCode::FORBIDDEN, why).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

async fn upgrade<Control: DeserializeOwned + Send + 'static>(
    State(shared): State<Arc<Shared<Control>>>,
    socket: WebSocketUpgrade,
) -> Response {
    if shared.page.receiver_count() >= MAX_VIEWERS {
        return (
            StatusCode::SERVICE_UNAVAILABLE,
            "The console is open in too many windows.",
        )
            .into_response();
    }
    let page = shared.page.subscribe();
    socket
        .max_message_size(MAX_MESSAGE_BYTES)
        .max_frame_size(MAX_MESSAGE_BYTES)
        .on_upgrade(move |socket| serve_socket(socket, page, shared))
}

async fn serve_socket<Control: DeserializeOwned>(
    mut socket: WebSocket,
    mut page: watch::Receiver<String>,
    shared: Arc<Shared<Control>>,
) {
    loop {
        tokio::select! {
            Ok(()) = page.changed() => {
                let state = Message::text(page.borrow_and_update().as_str());
                let sent = tokio::time::timeout(SEND_TIMEOUT, socket.send(state)).await;
                if !matches!(sent, Ok(Ok(()))) {
                    return;
                }
            }
            received = socket.recv() => match received {
                Some(Ok(Message::Text(text))) => {
                    if let Ok(control) = serde_json::from_str(&text) {
                        let _ = shared.controls.send(control);
                    }
                }
                Some(Ok(_)) => {}
                _ => return,
            },
        }
    }
}
