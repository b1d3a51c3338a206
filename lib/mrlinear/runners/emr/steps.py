"""A job as an EMR step: Hadoop streaming, with a short script as its mapper and its reducer."""

import re
import shlex

from mrlinear import storage
from mrlinear.errors import InputError
from mrlinear.runners.base import Launch
from mrlinear.runners.emr.service import Json
from mrlinear.runners.emr.settings import Settings, as_text
from mrlinear.runners.emr.shipping import PYTHON
from mrlinear.startup import TASK_ENVIRONMENT
from mrlinear.version import VERSION

CONTAINER_MB = 2560  # four to a node of 16 GB
UNFIT = "!"  # begins the output of a node without our version; it sorts before every other key
TUNING = {
    "mapreduce.map.memory.mb": CONTAINER_MB,
    "mapreduce.reduce.memory.mb": CONTAINER_MB,
    "yarn.app.mapreduce.am.resource.mb": CONTAINER_MB,
    "yarn.app.mapreduce.am.command-opts": "-Xmx2048m",
    # A container's memory is for Python. Java only passes on a few short lines.
    "mapreduce.map.java.opts": "-Xmx384m",
    "mapreduce.reduce.java.opts": "-Xmx384m",
    "mapreduce.task.io.sort.mb": 16,
    "mapreduce.map.speculative": False,
    "mapreduce.reduce.speculative": False,
    "mapreduce.job.reduce.slowstart.completedmaps": 1,  # or the reducer idles in a mapper's place
    "mapreduce.client.completion.pollinterval": 500,
}
TASK = """\
#!/bin/bash
{exports}
[[ -w /mnt/mrlinear ]] && export MRLINEAR_CACHE_DIR=${{MRLINEAR_CACHE_DIR:-/mnt/mrlinear/$UID}}
python=({python})

# A retry would not mend a node, so the news goes to the driver as the job's output.
IFS= read -r line
found=$("${{python[@]}}" -c 'import mrlinear; print(mrlinear.__version__)' </dev/null)
[[ $found == {version} ]] || line=$'{unfit}\\t'"$HOSTNAME ${{found:-none}}"
if [[ $line == '{unfit}'* ]]; then
    cat >/dev/null
    printf '%s\\n' "$line"
    exit
fi
{{ printf '%s\\n' "$line"; cat; }} | "${{python[@]}}" -m mrlinear.jobs.{job} {arguments} "$@"
"""
# Cancelling a step stops Hadoop's client, but not the job that it started.
TIDY = (
    'yarn application -list -appTags "$1" | grep -o "application_[0-9_]*" | sort -u'
    ' | xargs -r -n 1 yarn application -kill; hadoop fs -rm -r -f -skipTrash "$2"'
)


class Steps:
    """The steps of one run."""

    def __init__(self, settings: Settings, run: str) -> None:
        self.tag, self.mirror = f"mrlinear-{run}", f"hdfs:///tmp/mrlinear-{run}"
        try:
            self.python = shlex.split(settings.python_bin or PYTHON)
        except ValueError as error:
            raise InputError(f"python_bin: {error}") from None
        ours = {"MRLINEAR_MIRROR": self.mirror, "HADOOP_USER_NAME": "hadoop"}
        self.environment = as_text(TASK_ENVIRONMENT | ours | settings.cmdenv)
        for name in self.environment:
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise InputError(f"cmdenv: {name!r} cannot be the name of a variable")
        fixed = {
            "mapreduce.job.reduces": 1,
            "mapreduce.job.tags": self.tag,
            "stream.map.input.ignoreKey": True,
        }
        for name in fixed.keys() & settings.jobconf.keys():
            raise InputError(f"jobconf cannot set {name}, which mrlinear sets")
        self.jobconf = as_text(TUNING | settings.jobconf | fixed)
        memory = self.jobconf.get("mapreduce.map.memory.mb", "")
        if not re.fullmatch("[1-9][0-9]*", memory):
            raise InputError(f"mapreduce.map.memory.mb must be a whole number, not {memory!r}")
        self.container_mb = int(memory)

    def upload(self, launch: Launch, region: str) -> None:
        """Two small files, whatever the number of splits."""
        environment = {"AWS_DEFAULT_REGION": region} | self.environment
        script = TASK.format(
            exports="\n".join(f"export {n}={shlex.quote(v)}" for n, v in environment.items()),
            python=shlex.join(self.python),
            version=shlex.quote(VERSION),
            unfit=UNFIT,
            job=launch.job,
            # EMR takes minutes to copy logs, so a task that fails puts the cause on S3 itself.
            arguments=shlex.join([*launch.arguments, "--failures", f"{launch.folder}/failures"]),
        )
        splits = "".join(f"{split}\n" for split in range(launch.splits))
        storage.write(f"{launch.folder}/task.sh", [script.encode()])
        storage.write(f"{launch.folder}/splits", [splits.encode()])

    def job(self, name: str, folder: str, workers: int | None) -> Json:
        name = f"{self.tag} {name}"
        limit = {"mapreduce.job.running.map.limit": str(workers)} if workers else {}
        jobconf = {"mapreduce.job.name": name} | self.jobconf | limit
        return _step(
            name,
            *("hadoop-streaming", "-files", f"{folder}/task.sh"),
            *(word for key, value in jobconf.items() for word in ("-D", f"{key}={value}")),
            *("-inputformat", "org.apache.hadoop.mapred.lib.NLineInputFormat"),  # a task a line
            *("-input", f"{folder}/splits", "-output", f"{folder}/output"),
            *("-mapper", "/bin/bash task.sh --mapper", "-reducer", "/bin/bash task.sh --reducer"),
        )

    def tidy(self) -> Json:
        """Stop what is left of the run's jobs, and delete its copies of the blocks."""
        return _step(f"{self.tag} tidy", "bash", "-c", TIDY, "tidy", self.tag, self.mirror)


def _step(name: str, *arguments: str) -> Json:
    if sum(map(len, arguments)) > 10_000:
        raise InputError("an EMR step holds about 10,000 characters; shorten jobconf")
    return {
        "Name": name,
        "ActionOnFailure": "CONTINUE",
        "HadoopJarStep": {"Jar": "command-runner.jar", "Args": list(arguments)},
    }
