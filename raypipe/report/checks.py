"""What a reader should look into, in sentences. A result with none of these looks sound."""

from collections.abc import Iterator, Mapping
from typing import Any

from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.report.tally import Tally
from raypipe.results.status import Status

# For a status or a flag: the share of picks at which it is worth a look, what it says of them, and what to do.
_STATUSES = {
    "unknown_station": (0.01, "are at stations without coordinates", "Add those to the station list."),
    "outside_model": (0.01, "lie outside the model", "Look at its extent and its map, and at the units of depth."),
    "no_origin": (0.01, "have no origin", "Give a table of events, or relocate the catalogue."),
    "no_depth": (0.01, "have no depth", "Relocating the catalogue would give them one."),
    "no_such_ray": (0.1, "name a ray that the model does not have there", "Try `identify`, or another `naming`."),
    "unknown_phase": (0.5, "have names that are no phases of this model", "Look at `naming`."),
    "unidentified": (0.2, "fit no phase", "Look at the origins, and at `max_residual_s`."),
    "not_converged": (0.01, "have no ray, since the iteration failed", "The method `auto` finds more."),
    "not_followed": (0.01, "are of a phase that the method cannot follow", "Try another method."),
    "ray_limit": (0.01, "lie beyond where the wavefront stopped", "Smooth the model, or raise `max_rays`."),
}
_FLAGS = {
    "distance_mismatch": (0.005, "are not at the bulletin's distance", "Their stations may have moved."),
    "sensor_unsure": (0.01, "do not say which of a station's sensors they are from", "The highest was used."),
    "tolerance_missed": (0.05, "have times that miss the tolerance", "`time_error` says by how much."),
    "later_arrival": (0.01, "have a ray that is not the first", "The method `auto` finds the first."),
}
# Residuals of P that scatter more than this are poor: within the distance of a local network, and beyond it.
_LOCAL_DEG, _WIDE_LOCAL_S, _WIDE_S = 2.0, 1.0, 4.0
# A phase with this share of the picks is amiss if its median is so many times that scatter from the leading phase's.
_COMMON, _SCATTERS_APART = 0.05, 4
_OUTLIERS, _UNMOVED, _NAMED = 0.1, 0.05, 6
_FAULTS = {
    "median": (
        "Far earlier or later than the other stations",
        "Look at the clock and the position; or the model may be wrong there.",
    ),
    "step": ("Residuals that change with time", "Look at the clock, and whether the station moved."),
    "swing": ("Early from one side and late from the other", "The position may be wrong, or the model."),
}


def of_residuals(summary: Mapping[str, Any], tally: Tally) -> Iterator[str]:
    if not summary["phases"]:
        yield "No pick has a residual." if summary["picks"] else "The catalogue has no picks."
    for counts, rules in ((summary["status"], _STATUSES), (summary["flags"], _FLAGS)):
        for name, (share, what, advice) in rules.items():
            if counts.get(name, 0) > share * summary["picks"]:
                culprits = tally.culprits[Status[name.upper()]].most_common(3) if rules is _STATUSES else []
                names = ", ".join(each[:24] for each, _ in culprits if each)
                yield f"{counts[name]:,} of the picks {what}{f', most often {names}' * bool(names)}. {advice}"
    yield from _of_leading_phase(tally)
    yield from _of_other_phases(summary, tally)
    for fault, (what, advice) in _FAULTS.items():
        if found := [name[:24] for name in tally.stations.index[tally.stations["fault"] == fault]]:
            more = f" and {len(found) - _NAMED:,} more" * (len(found) > _NAMED)
            yield f"{what}: {', '.join(found[:_NAMED])}{more}. {advice}"


def _wide_s(tally: Tally) -> float:
    is_local = tally.farthest / (KM_PER_DEGREE if tally.distance == "distance_km" else 1) < _LOCAL_DEG
    return _WIDE_LOCAL_S if is_local else _WIDE_S


def _of_other_phases(summary: Mapping[str, Any], tally: Tally) -> Iterator[str]:
    for name, phase in summary["phases"].items():
        late = phase["median"] - tally.leading["median"]
        if phase["count"] > _COMMON * summary["picks"] and abs(late) > _SCATTERS_APART * _wide_s(tally):
            yield (
                f"The residuals of {name[:24]} are {abs(late):.1f} s {'later' if late > 0 else 'earlier'} than those "
                f"of {tally.leading_name}. Look at the phase names, and at the model's speeds."
            )


def _of_leading_phase(tally: Tally) -> Iterator[str]:
    name, median, spread = tally.leading_name, tally.leading["median"], tally.leading["spread"]
    wide = _wide_s(tally)
    if abs(median) > (min(max(spread, wide / 10), wide) if tally.leading["count"] >= 10 else wide):
        yield (
            f"The picks of {name} are {'late' if median > 0 else 'early'} by a median of {abs(median):.2f} s. "
            "The origins may have been found in another model; relocating the catalogue would show that."
        )
    if spread > wide:
        yield f"The residuals of {name} scatter by {spread:.1f} s. Look at the origins, the model and the phase names."
    if (cloud := tally.views.date).off_scale > _OUTLIERS * cloud.count and tally.scale[1] - median > wide / 10:
        yield (
            f"{cloud.off_scale / cloud.count:.0%} of the picks of {name} are over {tally.scale[1] - median:.1f} s from "
            "their median. They may be misnamed, of other events, or at faulty stations."
        )


def of_relocation(summary: Mapping[str, Any]) -> Iterator[str]:
    if (unmoved := summary["events"] - summary["status"].get("ok", 0)) > _UNMOVED * summary["events"]:
        yield f"{unmoved:,} of the events could not be relocated, and keep their origins."
