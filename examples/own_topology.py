"""Plan for your own chip: describe it, compare the designs' budgets, and rehearse the cheapest."""

import networkx as nx

import ghzsense

CORRELATION = 0.3


def main() -> None:
    # Two rings of six joined by rungs. Any field of a profile can be an attribute of the graph.
    graph = nx.circular_ladder_graph(6)
    for qubit in graph:
        graph.nodes[qubit].update(t2_us=40 + 5 * qubit, readout_0_to_1=0.01, readout_1_to_0=0.03)
    nx.set_edge_attributes(graph, 0.005, "gate_error")
    device = ghzsense.device_from(graph, name="prism")

    print(f"To detect a correlation of {CORRELATION}:")
    plans = [
        ghzsense.make_plan(device, design=design, detect=CORRELATION)
        for design in ("ghz", "pairs", "parallel")
    ]
    for plan in plans:
        cost = ghzsense.forecast(plan)
        print(f"  {plan.design:<9}{cost.shots:>9,} shots in {cost.circuits} circuits")

    cheapest = min(plans, key=lambda plan: ghzsense.forecast(plan).shots)
    noise = ghzsense.plant_pairs(cheapest, 2, 1.5 * CORRELATION)
    estimate = ghzsense.analyze(cheapest, ghzsense.simulate(cheapest, noise))
    print("Planted:", sorted(pair.qubits for pair in noise.pairs))
    print("Found:  ", sorted(pair.qubits for pair in estimate.pairs))


if __name__ == "__main__":
    main()
