"""usage: validate.py SCHEMA CONFIG...; prints what an editor would underline, and exits 1 if anything."""

import json
import sys
from pathlib import Path

import yaml
from jsonschema import Draft7Validator

schema = json.loads(Path(sys.argv[1]).read_text())
Draft7Validator.check_schema(schema)
faults = [
    f"{config}: {error.json_path}: {error.message}"
    for config in sys.argv[2:]
    for error in Draft7Validator(schema).iter_errors(yaml.safe_load(Path(config).read_text()))
]
sys.exit("\n".join(faults) or 0)
