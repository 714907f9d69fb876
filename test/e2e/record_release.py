"""Rewrites samples/release: record_release.py BINARY SOURCE, both those of the release."""

import json
import re
import shutil
import sys
from pathlib import Path

from support.release import SAMPLES, read_config, save_state, survey_admin


def record(program, source):
    configs = SAMPLES / "configs"
    declared = re.findall(r'key(?:<[^>]+>)?\("(\w+)"', (source / "src/config/keys.cpp").read_text())
    every_key = (configs / "every_key.toml").read_text()
    if missing := sorted({key for key in declared if not re.search(rf"\b{key}( =|\]|_ms|_sec)", every_key)}):
        raise SystemExit(f"First add these keys to {configs / 'every_key.toml'}: {', '.join(missing)}")
    for example in *source.glob("conf/*.toml"), source / "conf/system/evenkeel.toml":
        shutil.copyfile(example, configs / example.name)
    for config in configs.glob("*.toml"):
        config.with_suffix(".printed").write_text(read_config(program, config.read_text()))

    fields, series = survey_admin(program)
    state, handover, sql = save_state(program)
    (SAMPLES / "metrics.txt").write_text("\n".join([*series, ""]))
    (SAMPLES / "state_file.sql").write_text(sql)
    (SAMPLES / "handover.json").write_text(json.dumps(handover, separators=(",", ":")) + "\n")
    for name, value in ("api_fields", fields), ("state", state):
        (SAMPLES / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
