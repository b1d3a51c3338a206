"""Reading mrjob.conf. mrjob passes over what it does not understand; here that is an error."""

from collections.abc import Collection, Sequence
from typing import Any

from mrjob.conf import ClearedValue, combine_opts, load_opts_from_mrjob_confs
from mrjob.options import _combiners

from mrlinear import storage
from mrlinear.errors import InputError, suggest

LISTS = {"hadoop_extra_args", "libjars", "spark_args", "upload_archives", "upload_files"}
COMMANDS = {"hadoop_bin", "python_bin", "sort_bin", "spark_submit_bin"}


def read_sections(alias: str, paths: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """What each of the files, and of those that they include, has under a runner's name."""
    if not paths:
        return []
    try:
        files = load_opts_from_mrjob_confs(alias, [storage.absolute(path) for path in paths])
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; check -c and include") from None
    except Exception as error:  # YAML's own, or whatever mrjob trips over in a wrong shape
        reason = " ".join(str(error).split())
        raise InputError(f"{', '.join(paths)} is not an mrjob.conf: {reason}") from None
    sections = [(path, section) for path, section in files if section]
    if not sections:
        raise InputError(f"{', '.join(paths)} has no options under `runners:` `{alias}:`; check -r")
    for path, section in sections:
        if not isinstance(section, dict):
            raise InputError(f"{path}: `{alias}:` must hold `option: value` lines")
    return sections


def read_conf(alias: str, paths: Sequence[str], honoured: Collection[str]) -> dict[str, Any]:
    """The options that the files and those they include set for a runner."""
    sections = read_sections(alias, paths)
    for path, section in sections:
        for name, value in section.items():
            if name not in honoured:
                hint = suggest(str(name), sorted(honoured))
                raise InputError(f"{path}: -r {alias} cannot take the option {name}; {hint}")
            if wanted := _misfit(name, value.value if isinstance(value, ClearedValue) else value):
                raise InputError(f"{path}: {name} must be {wanted}")
    try:
        conf = combine_opts(_combiners(set(honoured)), *(section for _, section in sections))
    except ValueError as error:  # a command with an open quote
        raise InputError(f"{', '.join(paths)}: {error}") from None
    if conf.get("jobconf", {}).get("mapreduce.job.reduces", "1") != "1":
        raise InputError(f"{', '.join(paths)}: a job has one reducer; drop mapreduce.job.reduces")
    return {name: value for name, value in conf.items() if value}


def _misfit(name: str, value: Any) -> str | None:
    """What the value should have been, if it is something else."""
    if value is None:
        return None
    if name == "jobconf":
        return None if isinstance(value, dict) else "`name: value` lines"
    if name == "cmdenv":
        fits = isinstance(value, dict) and _texts([*value, *value.values()])
        return None if fits else "`NAME: value` lines, with numbers in quotes"
    if name in LISTS | COMMANDS and _texts(value):
        return None
    return None if isinstance(value, str) else "a list of texts" if name in LISTS else "text"


def _texts(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(v, str | ClearedValue) for v in values)
