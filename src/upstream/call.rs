//! The gateway's own calls, whose answers are read whole.
//!
//! Each has a connection to itself. They are few, and a login must not be lost to a pooled
//! connection that the backend has just closed.

use bytes::Bytes;
use http::{Method, header};
use once_cell::sync::OnceCell;
use pingora::ErrorType;
use pingora::connectors::http::Connector;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::client::HttpSession;
use pingora::upstreams::peer::HttpPeer;

use super::pool::Pool;
use crate::refusal::{Code, Refusal};
use crate::token::Time;

pub(crate) struct Response {
    pub(crate) header: ResponseHeader,
    pub(crate) body: Bytes,
}

/// Says what kind of thing went wrong. Pingora's own text may quote the request.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("no answer in time")]
    Timeout,
    #[error("no server's address is known")]
    NoAddress,
    #[error("its answer is over {} KiB", .0 >> 10)]
    TooLarge(usize),
    #[error("{}", .0.as_str())]
    Broken(ErrorType),
    #[error("{0}")]
    Tls(String),
}

impl From<&pingora::Error> for Failure {
    fn from(error: &pingora::Error) -> Self {
        use ErrorType::{ConnectTimedout, ReadTimedout, TLSHandshakeTimedout, WriteTimedout};
        match error.root_etype() {
            ConnectTimedout | TLSHandshakeTimedout | ReadTimedout | WriteTimedout => Self::Timeout,
            // No request has been sent yet, so none is quoted.
            ErrorType::TLSHandshakeFailure | ErrorType::InvalidCert => {
                Self::Tls(error.to_string().trim().to_owned())
            }
            other => Self::Broken(other.clone()),
        }
    }
}

impl From<Box<pingora::Error>> for Failure {
    fn from(error: Box<pingora::Error>) -> Self {
        Self::from(&*error)
    }
}

impl Failure {
    pub(crate) fn refusal(&self) -> Refusal {
        match self {
            Self::Timeout => Code::UpstreamTimeout.into(),
            Self::TooLarge(_) => Refusal::UNUSABLE_ANSWER,
            Self::NoAddress | Self::Broken(_) | Self::Tls(_) => Code::UpstreamFailed.into(),
        }
    }
}

impl Pool {
    /// Tries one address after another until a connection is made, and sends the request once.
    pub(crate) async fn call(
        &self,
        request: RequestHeader,
        body: Bytes,
        limit: usize,
        adjust: impl Fn(&mut HttpPeer),
    ) -> Result<Response, Failure> {
        let (mut tried, mut failure) = (Vec::new(), Failure::NoAddress);
        while let Some(backend) = self.pick(&tried, None, Time::now()) {
            let mut peer = backend.peer.clone();
            adjust(&mut peer);
            match connect(&peer).await {
                Ok(connection) => {
                    let outcome = send(connection, &peer, request, body, limit).await;
                    backend.note_outcome(matches!(outcome, Ok(_) | Err(Failure::TooLarge(_))));
                    return outcome;
                }
                Err(reason) => failure = reason,
            }
            backend.note_failure();
            backend.note_outcome(false);
            tried.push(backend);
        }
        Err(failure)
    }
}

pub(crate) async fn connect(peer: &HttpPeer) -> Result<HttpSession, Failure> {
    // An HTTP/2 connection with room for more streams would go into the pool.
    let mut peer = peer.clone();
    peer.options.max_h2_streams = 1;
    Ok(connector().await?.get_http_session(&peer).await?.0)
}

/// Making one reads the machine's root certificates, which would hold up every request on this thread.
async fn connector() -> Result<&'static Connector, Failure> {
    static CONNECTOR: OnceCell<Connector> = OnceCell::new();
    if let Some(connector) = CONNECTOR.get() {
        return Ok(connector);
    }
    let made = tokio::task::spawn_blocking(|| CONNECTOR.get_or_init(|| Connector::new(None))).await;
    made.map_err(|_| Failure::Broken(ErrorType::InternalError))
}

/// The peer's read timeout bounds the whole answer, not each piece of it.
pub(crate) async fn send(
    mut connection: HttpSession,
    peer: &HttpPeer,
    mut request: RequestHeader,
    body: Bytes,
    limit: usize,
) -> Result<Response, Failure> {
    for name in [header::TRANSFER_ENCODING, header::EXPECT, header::CONNECTION, header::UPGRADE] {
        request.remove_header(&name);
    }
    if !body.is_empty() || !matches!(request.method, Method::GET | Method::HEAD) {
        request.insert_header("Content-Length", body.len())?;
    }
    if connection.as_http2().is_some() {
        let host = request.remove_header(&header::HOST);
        let uri = http::Uri::builder()
            .scheme(if peer.is_tls() { "https" } else { "http" })
            .authority(host.as_ref().map_or(&[][..], |host| host.as_bytes()))
            .path_and_query(request.raw_path());
        request.set_uri(uri.build().map_err(|_| Failure::Broken(ErrorType::InvalidHTTPHeader))?);
        request.set_version(http::Version::HTTP_2);
    } else {
        request.set_version(http::Version::HTTP_11);
    }

    let exchange = async {
        connection.write_request_header(Box::new(request)).await?;
        if !body.is_empty() {
            connection.write_request_body(body, false).await?;
        }
        connection.finish_request_body().await?;
        receive(&mut connection, limit).await
    };
    tokio::time::timeout(peer.options.read_timeout.unwrap_or_default(), exchange)
        .await
        .map_err(|_| Failure::Timeout)?
}

async fn receive(connection: &mut HttpSession, limit: usize) -> Result<Response, Failure> {
    let header = loop {
        connection.read_response_header().await?;
        if let Some(header) = connection.response_header().filter(|header| !header.status.is_informational())
        {
            break header.clone();
        }
    };
    let mut body = Vec::new();
    while let Some(piece) = connection.read_response_body().await? {
        body.extend_from_slice(&piece);
        if body.len() > limit {
            return Err(Failure::TooLarge(limit));
        }
    }
    Ok(Response { header, body: body.into() })
}
