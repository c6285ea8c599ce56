//! The commands that make the credentials of a request: headers for logins, JSON Web Tokens and AWS's signatures.

use std::collections::BTreeMap;
use std::time::SystemTime;

use aws_credential_types::Credentials;
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings, UriPathNormalizationMode,
    sign,
};
use aws_sigv4::sign::v4::SigningParams;
use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, fail, http};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("AT_build_jwt", &[], build_jwt)
        .add("AT_aws_sigv4_headers", &[], sign_for_aws);
    pack.add("AT_basic_auth_header", &[], |args: Basic, _, _| {
        let login = BASE64_STANDARD.encode(format!("{}:{}", args.username.0, args.password.0));
        Ok(json!({"Authorization": format!("Basic {login}")}))
    });
    pack.add("AT_bearer_token_header", &[], |args: Bearer, _, _| {
        Ok(json!({"Authorization": format!("Bearer {}", args.token.0)}))
    });
}

/// Returns the header for a login by password. Unlike a request's `auth`, it shows in the step's value.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Basic {
    username: Text,
    password: Text,
}

/// Returns the header for a bearer token.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Bearer {
    token: Text,
}

/// Returns a signed JSON Web Token.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Jwt {
    payload: Map<String, Value>,
    /// The shared secret for HS256, HS384 or HS512. For the others, a private key as PEM, in PKCS #8.
    secret: Text,
    /// HS256 if it is not given. The others are RS and PS with the same sizes, ES256, ES384 and EdDSA.
    algorithm: Option<String>,
    /// The `kid` of its header.
    key_id: Option<String>,
}

fn build_jwt(args: Jwt, _: &Call, _: &State) -> Result<Value, Stop> {
    let name = args.algorithm.as_deref().unwrap_or("HS256");
    let Ok(algorithm) = name.parse::<Algorithm>() else {
        fail!("there is no algorithm `{name:.40}`; give one such as HS256, RS256 or ES256");
    };

    let secret = args.secret.0.as_bytes();
    let key = match &name[..2] {
        "HS" => EncodingKey::from_secret(secret),
        "ES" => EncodingKey::from_ec_pem(secret),
        "Ed" => EncodingKey::from_ed_pem(secret),
        _ => EncodingKey::from_rsa_pem(secret),
    };
    let mut header = Header::new(algorithm);
    header.kid = args.key_id;
    match key.and_then(|key| jsonwebtoken::encode(&header, &args.payload, &key)) {
        Ok(token) => Ok(token.into()),
        Err(cause) => fail!("`secret` is no key for {name} ({cause}); give a private key as PEM, in PKCS #8"),
    }
}

/// Returns the headers that sign a request for AWS, by Signature Version 4. Send them with the same URL and body.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct AwsRequest {
    method: String,
    url: String,
    region: String,
    service: String,
    access_key: Text,
    secret_key: Text,
    body: Option<Text>,
    /// They are signed too, and are among those returned.
    extra_headers: Option<BTreeMap<String, Text>>,
    session_token: Option<Text>,
}

fn sign_for_aws(args: AwsRequest, _: &Call, _: &State) -> Result<Value, Stop> {
    let mut settings = SigningSettings::default();
    if args.service == "s3" {
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    }
    let session_token = args.session_token.map(|token| token.0);
    let identity = Credentials::new(args.access_key.0, args.secret_key.0, session_token, None, "plan").into();
    let parameters = SigningParams::builder()
        .identity(&identity)
        .region(&args.region)
        .name(&args.service);
    let parameters = parameters.time(SystemTime::now()).settings(settings).build()?;

    let method = args.method.to_uppercase();
    let url = http::parse_url(&args.url)?;
    let body = args.body.unwrap_or_default();
    let extra_headers = args.extra_headers.unwrap_or_default();
    let headers = extra_headers
        .iter()
        .map(|(name, value)| (name.as_str(), value.0.as_str()));
    let request = SignableRequest::new(
        &method,
        url.as_str(),
        headers.clone(),
        SignableBody::Bytes(body.0.as_bytes()),
    )?;

    let (signed, _) = sign(request, &parameters.into())?.into_parts();
    let added = signed.headers().map(|(name, value)| match name {
        "authorization" => ("Authorization", value),
        "x-amz-date" => ("X-Amz-Date", value),
        _ => (name, value),
    });
    Ok(headers.chain(added).collect())
}
