"""Where jobs run."""

from dataclasses import dataclass

from mrlinear.options.kinds import COUNT, FLAG, option, text, texts


@dataclass(frozen=True)
class RunOptions:
    """Running the jobs"""

    runner: str = option(text("RUNNER"), "{runners}.", "pool", "-r")
    workers: int | None = option(COUNT, "Tasks at a time. Default: the cores, or what YARN has.")
    conf: list[str] | None = option(texts("FILE", commas=False), "An mrjob.conf.", None, "-c")
    work_dir: str | None = option(
        text("URI"), "For blocks and checkpoints. Default: OUTPUT.work; on a cluster, HDFS."
    )
    cluster_id: str | None = option(text("ID"), "Use this EMR cluster, and leave it running.")
    dry_run: bool = option(FLAG, "Print what -r emr would create, and stop.", False)
