"""Ask which routing shares give wanted costs, after checking that the question has one answer."""

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network

for outputs in ["totals", "networks"]:
    runs = make_routing_network(n_replications=10, outputs=outputs, random_state=0)
    model = ForwardInverseRegressor(bounds=runs.bounds).fit(runs.data, runs.target)
    invertible, _, where = model.check_invertibility()
    print(runs.target_name, "have an inverse" if invertible else f"fold at {where.round(2)}")

wanted = [[24.0, 5.0], [32.0, 12.0]]
shares = model.predict_inverse(wanted)
for target, x, reachable in zip(wanted, shares, model.is_reachable(wanted), strict=True):
    verdict = "come from" if reachable else "are out of reach; the nearest come from"
    print("Costs", target, verdict, "the shares", x.round(3))

check = make_routing_network(shares[:1], n_replications=100, random_state=1)
print("Fresh runs at the first answer cost", check.target.mean(axis=0).round(2))
