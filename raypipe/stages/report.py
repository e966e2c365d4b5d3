"""Write the page that sums up a run."""

from raypipe.report.page import page
from raypipe.runtime.files import replacing
from raypipe.stages.task import Task


def run(task: Task) -> None:
    plan, job = task.plan, task.job
    catalogues = {name: plan.catalogue_job(each.catalogue).store for name, each in plan.config.residuals.items()}
    text = page({each.label: each.store for each in job.needs}, catalogues, job.state)
    with replacing(job.store) as draft:
        draft.write_text(text, "utf-8", "xmlcharrefreplace")
