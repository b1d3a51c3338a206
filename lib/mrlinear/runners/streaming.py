"""Launching a job through one of mrjob's own runners."""

import gzip
import logging
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from mrjob.step import StepFailedException

from mrlinear import storage
from mrlinear.errors import InputError, JobError
from mrlinear.options import RunOptions
from mrlinear.runners.base import Launch, Runner, read_output
from mrlinear.runners.conf import read_conf
from mrlinear.runners.job import Job, job_class
from mrlinear.startup import TASK_ENVIRONMENT

logging.getLogger("mrjob").addHandler(logging.NullHandler())


class StreamingRunner(Runner):
    alias: ClassVar[str]  # mrjob's name for it
    takes = frozenset({"workers", "conf"})
    honours: ClassVar[frozenset[str]] = frozenset()  # the options of mrjob.conf
    launch_seconds = 30  # `inline` and `local` rehearse a cluster, so they choose as one would

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        for path in options.conf or []:
            if not storage.at("").list(storage.absolute(path)):
                raise InputError(f"{path}: no such configuration file; check -c")
        self._pointers: set[str] = set()
        self._variables = TASK_ENVIRONMENT

    def read_conf(self) -> dict[str, Any]:
        conf = read_conf(self.alias, self.options.conf or [], self.honours)
        given = conf.get("cmdenv", {})
        self._variables = {k: value for k, value in TASK_ENVIRONMENT.items() if k not in given}
        return conf

    @abstractmethod
    def switches(self, launch: Launch) -> list[str]:
        """mrjob's command line for this runner."""

    def job(self, launch: Launch, more_switches: Sequence[str] = ()) -> Job:
        paths = [f"--conf-path={storage.absolute(path)}" for path in self.options.conf or []]
        return job_class(launch.job)(
            [
                *("--runner", self.alias, *(paths or ["--no-conf"]), "--no-bootstrap-mrjob"),
                *(f"--cmdenv={name}={value}" for name, value in self._variables.items()),
                *self.switches(launch),
                *more_switches,
                *launch.arguments,
                *("--output-dir", f"{launch.folder}/output", self.write_input(launch)),
            ]
        )

    def execute(self, launch: Launch) -> tuple[list[str], dict[str, Any]]:
        try:
            self.run_job(self.job(launch))
        except StepFailedException as error:
            raise JobError(f"the {launch.job} job failed: {self.cause(error, launch)}") from None
        return read_output(f"{launch.folder}/output"), {}

    def run_job(self, job: Job) -> None:
        with job.make_runner() as runner:
            runner.run()

    def cause(self, error: Exception, launch: Launch) -> str:
        return str(error)

    def tasks(self, splits: int) -> int:
        """How many map tasks share the splits."""
        return splits

    def write_input(self, launch: Launch) -> str:
        """A file of split IDs for each map task: gzipped, because no runner cuts those.

        All rounds use the same files, so YARN tends to send a block to the node that cached it.
        """
        tasks = self.tasks(launch.splits)
        folder = f"{self.workspace or launch.folder}/pointers/{launch.splits}-{tasks}"
        if folder not in self._pointers:
            storage.at(folder).remove(folder)  # a killed driver may have left half a file
            for task in range(tasks):
                lines = "".join(f"{split}\n" for split in range(task, launch.splits, tasks))
                storage.write(f"{folder}/{task:06}.gz", [gzip.compress(lines.encode(), mtime=0)])
            self._pointers.add(folder)
        return folder

    def begin(self, workspace: str) -> None:
        super().begin(workspace)
        self._pointers = set()
