"""Spend 20 runs on both the inputs and the outputs, saving the design while the simulator works."""

import pickle
import tempfile
from pathlib import Path

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network
from sklearn_mono.design import ForwardInverseDesign

bounds = {"p1": (0.45, 0.8), "p2": (0.45, 0.8)}
design = ForwardInverseDesign(bounds, n_runs=20, random_state=0)

with tempfile.TemporaryDirectory() as folder:
    saved = Path(folder) / "design.pickle"
    while len(X := design.ask()):
        saved.write_bytes(pickle.dumps(design))
        Y = make_routing_network(X, random_state=0).target  # or days in another program
        design = pickle.loads(saved.read_bytes()).tell(X, Y)
        print(design)

model = ForwardInverseRegressor(bounds=design.bounds_).fit(design.X_, design.Y_)
print("Shares for costs of 24 and 5:", model.predict_inverse([[24, 5]]).round(3))
