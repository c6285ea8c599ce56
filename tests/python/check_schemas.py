"""Checks an OpenAPI document; or checks a JSON Schema, and prints whether each instance is valid."""

import json
import sys

import jsonschema
import openapi_spec_validator

job = json.load(sys.stdin)
if "openapi" in job:
    openapi_spec_validator.validate(job)
    print("true")
else:
    jsonschema.Draft202012Validator.check_schema(job["schema"])
    print(json.dumps([jsonschema.Draft202012Validator(job["schema"]).is_valid(it) for it in job["instances"]]))
