"""`emr`: every job is a step on one cluster, and everything that must outlive it is on S3."""

import json
import logging
import os
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from mrlinear import storage
from mrlinear.errors import InputError, JobError
from mrlinear.options import RunOptions
from mrlinear.runners.base import Launch, Runner, read_output, work_dir_in
from mrlinear.runners.emr import capacity, diagnosis, settings, signals
from mrlinear.runners.emr.blueprint import cluster_request
from mrlinear.runners.emr.cluster import Cluster, OwnCluster
from mrlinear.runners.emr.service import Json, Service
from mrlinear.runners.emr.shipping import Shipment
from mrlinear.runners.emr.steps import UNFIT, Steps
from mrlinear.version import VERSION

log = logging.getLogger(__name__)


class EmrRunner(Runner):
    takes = frozenset({"workers", "conf", "cluster_id", "dry_run"})
    launch_seconds = 30

    def __init__(self, options: RunOptions) -> None:
        """Checks all that can be checked without a request."""
        super().__init__(options)
        conf = settings.load(options.conf or [])
        self.settings = conf = replace(conf, cluster_id=options.cluster_id or conf.cluster_id)
        work = options.work_dir and settings.folder(options.work_dir, "--work-dir")
        home = settings.folder(conf.cloud_tmp_dir, "cloud_tmp_dir") if conf.cloud_tmp_dir else work
        if not home:
            raise InputError(
                "-r emr needs a folder on S3: cloud_tmp_dir in the mrjob.conf of -c, or --work-dir"
            )
        self.home, run = home, os.urandom(6).hex()
        self.steps = Steps(conf, run)
        self.sample = self.steps.job("JOB", f"{work or home}/...", options.workers)
        self.request: Json | None = None
        if not conf.cluster_id:
            actions = [] if conf.python_bin else [self.shipment.install]
            actions.append([self.shipment.janitor, self.steps.mirror])
            self.request = cluster_request(conf, run, home, actions)
        elif unused := conf.changed():
            log.warning("%s exists, so these do not apply: %s.", conf.cluster_id, ", ".join(unused))

    @cached_property
    def shipment(self) -> Shipment:
        return Shipment(self.home)

    def default_work_dir(self, output: str | None) -> str:
        return work_dir_in(self.home, output)

    def reaches(self, uri: str) -> bool:
        return storage.scheme(uri) == "s3"

    def check_reachable(self, uri: str, what: str) -> None:
        if not self.reaches(uri):
            raise InputError(f"the tasks of -r emr cannot reach {uri}; put {what} on S3")

    def preview(self) -> str:
        """The requests themselves, as JSON."""
        steps = {"JobFlowId": self.settings.cluster_id or "j-...", "Steps": [self.sample]}
        plan = {
            "region": self.settings.region,
            "uploads": self.request and list(self.shipment.files),
            "RunJobFlow": self.request,
            "AddJobFlowSteps": steps,
        }
        return json.dumps({key: value for key, value in plan.items() if value}, indent=2)

    def __enter__(self) -> Self:
        conf = self.settings
        emr = Service(conf.region, conf.emr_endpoint)
        if self.request is None:
            self.cluster = Cluster(emr, str(conf.cluster_id), conf.check_cluster_every)
        else:
            ship = self.shipment.upload
            self.cluster = OwnCluster(emr, self.request, ship, conf.check_cluster_every)
        slots = capacity.slots(emr, *self.cluster.shape(), self.steps.container_mb)
        self.workers = self.options.workers or slots
        self.signals = ExitStack()
        self.signals.enter_context(signals.unwinding())
        return self

    def __exit__(self, *exception: object) -> None:
        with self.signals, signals.held():  # a second Ctrl-C must not leave a cluster running
            self.cluster.leave(self.steps.tidy())

    def execute(self, launch: Launch) -> tuple[list[str], dict[str, Any]]:
        self.steps.upload(launch, self.cluster.emr.region)
        name = f"{self.jobs} {launch.job}"
        step = self.cluster.run(self.steps.job(name, launch.folder, self.options.workers))
        if step["Status"]["State"] != "COMPLETED":
            raise JobError(diagnosis.explain(launch.job, step, self.cluster, launch.folder))
        words = read_output(f"{launch.folder}/output")
        if words[:1] == [UNFIT]:
            raise self._unfit(*words[1:3])
        return words, {"step_id": step["Id"], "cluster_id": self.cluster.id}

    def _unfit(self, node: str, version: str) -> InputError:
        self.shipment.upload()
        script, archive = self.shipment.install
        has = "no mrlinear" if version == "none" else f"mrlinear {version}"
        return InputError(
            f"the node {node} of the cluster {self.cluster.id} has {has} for "
            f"{' '.join(self.steps.python)}, and the driver has {VERSION}. Leave out --cluster-id "
            "and python_bin to get a cluster that has it, or create your own with\n"
            f"  --bootstrap-actions Path={script},Args={archive}"
        )
