//! Builds responses whose body is a `String`. For another type of body, use `Response::map`.

use hyper::header::{self, HeaderValue};
use hyper::{Response, StatusCode};

/// Makes a response in plain text.
pub fn text(status: StatusCode, body: impl Into<String>) -> Response<String> {
    with_type(status, "text/plain", body)
}

/// Makes a response with this `Content-Type`.
pub fn with_type(status: StatusCode, content_type: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;

    let content_type = HeaderValue::from_static(content_type);
    response.headers_mut().insert(header::CONTENT_TYPE, content_type);
    response
}

/// Makes a 200 response that a browser will neither cache nor take for another type. An API should answer with these.
pub fn uncached(content_type: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = with_type(StatusCode::OK, content_type, body);

    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// Reads a whole response that has been written out as text, which is how `farhand-web` gives its files. Returns `None`
/// if it is malformed.
pub fn parse(text: &str) -> Option<Response<String>> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_length) = head.parse(text.as_bytes()).ok()? else {
        return None;
    };

    let mut response = Response::builder().status(head.code?);
    for header in head.headers {
        response = response.header(header.name, header.value);
    }
    response.body(text[head_length..].to_owned()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_response_in_text_keeps_its_status_headers_and_body() {
        let response = parse("HTTP/1.1 404 Not Found\r\nX-A: b; c\r\n\r\né\r\n\r\n").unwrap();

        assert_eq!(response.status(), StatusCode::NOT_FOUND);
        assert_eq!(response.headers()["x-a"], "b; c");
        assert_eq!(response.body(), "é\r\n\r\n");
        assert!(parse("HTTP/1.1 200 OK\r\n").is_none());
    }
}
