"""Running the user's simulator: seeds, outputs, and the folder that keeps the runs."""
