"""Station lists: their formats, and giving each pick the place of its sensor."""
