"""The plant, its constraint and disturbance sets, and the scenario that describes them."""
