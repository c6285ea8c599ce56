//! The API's responses and errors.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use farhand_actions::ErrorKind;
use farhand_http::StatusCode;
use farhand_http::header::{self, HeaderValue};
use farhand_protocol::Reason;
use http_body_util::BodyExt;
use http_body_util::combinators::BoxBody;
use serde_json::{Value, json};

/// The body is boxed because MCP streams its responses.
pub type Response = farhand_http::Response<BoxBody<Bytes, Infallible>>;
pub type ApiResult = Result<Response, ApiError>;

/// Why a request is not served.
pub struct ApiError {
    status: StatusCode,
    pub body: Value,
    retry_after: Option<Duration>,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self {
            status,
            body: json!({"error": message.to_string()}),
            retry_after: None,
        }
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn internal(message: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    pub fn paused(reason: Reason) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, reason)
    }

    /// The caller may try again after `wait`.
    pub fn retry_after(message: &str, wait: Duration) -> Self {
        Self {
            retry_after: Some(wait),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, message)
        }
    }

    /// Adds the kind of a plan's failure.
    pub fn with_kind(mut self, kind: Option<ErrorKind>) -> Self {
        add_error_kind(&mut self.body, kind);
        self
    }
}

impl From<ApiError> for Response {
    fn from(error: ApiError) -> Self {
        let mut response = respond_json(&error.body);
        *response.status_mut() = error.status;

        let headers = response.headers_mut();
        if error.status == StatusCode::UNAUTHORIZED {
            headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if let Some(wait) = error.retry_after {
            headers.insert(header::RETRY_AFTER, (wait.as_secs() + 1).into());
        }
        response
    }
}

pub fn respond(content_type: &'static str, body: String) -> Response {
    farhand_http::response::uncached(content_type, body).map(BodyExt::boxed)
}

pub fn respond_json(value: &Value) -> Response {
    respond("application/json", value.to_string())
}

/// Sets `error_kind` in the object `body`, if the kind is known.
pub fn add_error_kind(body: &mut Value, kind: Option<ErrorKind>) {
    if let Some(kind) = kind {
        body["error_kind"] = json!(kind);
    }
}
