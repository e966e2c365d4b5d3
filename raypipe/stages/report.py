"""Write the page that sums up a run."""

from raypipe.report.page import page
from raypipe.report.provenance import settings_text
from raypipe.runtime.files import replacing
from raypipe.stages.task import Task


def run(task: Task) -> None:
    stores = dict(zip(task.upstream, task.inputs["stores"], strict=True))
    catalogues = {name: task.project.path("catalogue", each.catalogue) for name, each in task.config.residuals.items()}
    text = page(stores, catalogues, settings_text(task.config), task.state)
    with replacing(task.output) as draft:
        draft.write_text(text, "utf-8", "xmlcharrefreplace")
