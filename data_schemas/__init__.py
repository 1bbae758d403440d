"""The grid model, its validation, its file formats and the two Zarr stores."""
