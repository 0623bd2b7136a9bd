"""Register-level chip models, written from the datasheets and not from the drivers."""
