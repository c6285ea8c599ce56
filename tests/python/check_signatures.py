"""Verifies tokens with PyJWT, and signs a request with botocore at the time of Farhand's signature."""

import json
import sys

import jwt
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

job = json.load(sys.stdin)
*tokens, headers = job["values"]
subjects = [jwt.decode(token, key, [algorithm])["sub"] for token, (algorithm, key) in zip(tokens, job["keys"])]

signed = {name: headers[name] for name in ["X-Own", "X-Amz-Date"]}
request = AWSRequest("POST", "https://api.example.com/a%20b/c?z=1&a=x%20y", signed, "語".encode())
request.context["timestamp"] = headers["X-Amz-Date"]
signer = SigV4Auth(Credentials("id", "key"), "execute-api", "eu-west-1")
signature = signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request)
signer._inject_signature_to_request(request, signature)
print(json.dumps({"subjects": subjects, "authorization": request.headers["Authorization"]}))
