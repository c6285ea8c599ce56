"""Runs a plan with the real automation-file, and prints its record. Its keys must be bytes, which JSON has not."""

import json
import os
import sys

order = json.load(sys.stdin)
os.chdir(order["folder"])
os.environ["HOME"] = order["home"]

from automation_file import execute_action

for _, arguments in order["plan"]["auto_control"]:
    for name in ("key", "associated_data"):
        if name in arguments:
            arguments[name] = bytes.fromhex(arguments[name].removeprefix("hex:"))
print(json.dumps(list(execute_action(order["plan"]).values()), default=bytes.decode))
