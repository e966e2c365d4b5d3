"""The station terms that a job applies."""

from raypipe.catalogues.events import STATION_KEY
from raypipe.catalogues.stations.terms import StationTerms, read_station_terms
from raypipe.files.stores import state_of
from raypipe.runtime.arrays import stream_columns
from raypipe.stages.task import Task


def given_terms(task: Task) -> tuple[StationTerms | None, str]:
    """From a store of this run or from the user's file; and a digest of what the job's recipe does not cover."""
    for store in task.inputs.get("terms", ()):
        return read_station_terms(store), state_of(store)
    for file in task.inputs.get("terms_file", ()):
        terms = read_station_terms(file)
        terms.warn_unless_matched(stream_columns(task.input("catalogue"), (*STATION_KEY, "phase")), f"{task.label}: ")
        return terms, ""
    return None, ""
