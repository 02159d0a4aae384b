"""Reading a job's inputs, and telling the user what they were taken to be."""

from mpicov.inputs.plausibility import doubts
from mpicov.inputs.reading import Inputs, read_inputs
from mpicov.job.schema import Job
from mpicov.steps.display import Display


def read_and_tell(job: Job, display: Display, *, sampled: bool = False) -> Inputs:
    """Return the inputs, after showing the columns and units used, and anything implausible."""
    inputs = read_inputs(job, sampled=sampled)
    for label, text in inputs.notes:
        display.note(label, text)
    for text in doubts(job, inputs):
        display.warn(text)
    return inputs
