"""Messages to a topic of Amazon SNS."""

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from mrlinear.errors import JobError


def publish(topic: str, subject: str, message: str, status: str) -> None:
    """Subscribers can filter by `status`."""
    try:
        config = Config(connect_timeout=10, retries={"mode": "standard"})
        boto3.Session().client("sns", topic.split(":")[3], config=config).publish(
            TopicArn=topic,
            Subject=subject,
            Message=message,
            MessageAttributes={"status": {"DataType": "String", "StringValue": status}},
        )
    except (BotoCoreError, ClientError) as error:
        raise JobError(str(error)) from error
