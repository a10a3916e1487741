"""Read a model as compartments: its rates at rest, who moves where, and who is infected."""
