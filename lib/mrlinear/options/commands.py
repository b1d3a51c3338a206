"""The options that only some commands have."""

from dataclasses import dataclass

from mrlinear.options.kinds import (
    COUNT,
    FLAG,
    POSITIVES,
    choice,
    number,
    option,
    text,
    texts,
)

RESUME = "Go on from the last checkpoint, if there is one."


@dataclass(frozen=True)
class TrainOptions:
    """Training"""

    test: list[str] | None = option(texts("DATA", commas=False), "Score this data every round.")
    warm_start: str | None = option(text("MODEL"), "Start from this model's weights.")
    standard_errors: bool = option(FLAG, "Add them and confidence intervals, in one job.", False)
    resume: bool = option(FLAG, RESUME, False)


@dataclass(frozen=True)
class CvOptions:
    """Cross-validation"""

    C: list[float] | None = option(POSITIVES, "The values to try. Default: 0.01 to 100.")
    folds: int = option(
        number("a whole number from 2 up", lambda value: value >= 2, whole=True), "How many.", 5
    )
    metric: str | None = option(
        choice("accuracy", "log_loss", "auc", "f1", "macro_f1", "rmse", "mae", "r2"),
        "What picks the best. Default: log_loss, accuracy or rmse, by the loss.",
    )
    resume: bool = option(FLAG, RESUME, False)


@dataclass(frozen=True)
class ReportOptions:
    """The report"""

    test: list[str] | None = option(
        texts("DATA", commas=False), "Held-out data, for metrics, ROC and calibration."
    )


@dataclass(frozen=True)
class ScoreOptions:
    """Scoring"""

    top_k: int | None = option(COUNT, "Take the N likeliest classes of each row.")
