"""The sources of fields, from a list of stations or of events."""

import numpy as np
import pandas as pd

from raypipe.catalogues.stations.recognise import read_sources
from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.placing import placed
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe


def listed_sources(recipe: FieldRecipe, source: Input) -> tuple[np.ndarray, Floats]:
    """Names and coordinates. Epochs of a station that has not moved count once."""
    model, listed = recipe.model, read_sources(source)
    table = pd.DataFrame(listed.table | {"line": listed.rows.lines})
    # A station that has channels is where they are.
    has_channels = (table["channel"] != "").groupby([table["network"], table["station"]]).transform("any")
    table = table[(table["channel"] != "") | ~has_channels]
    table = table.drop_duplicates(["station", "latitude", "longitude", "x_km", "y_km", "elevation_m"])
    if table.empty:
        raise source.error("lists no sources")
    local = table["latitude"].isna().all() or (model.grid.geometry == CARTESIAN and table["x_km"].notna().any())
    depth = (0 - table["elevation_m"] / 1000).fillna(0).to_numpy()
    sources = placed(model, table[["x_km", "y_km"] if local else ["latitude", "longitude"]].to_numpy(), depth, local)
    for point, name, line in zip(sources, table["station"], table["line"], strict=True):
        try:
            recipe.is_distant(point)
        except InputError as error:
            raise source.error(f"{name}: {error}", line) from None
    return table["station"].to_numpy(object), sources
