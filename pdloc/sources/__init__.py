"""Events to sources: grouping, pooling, plant, mains phase and diagnosis; and matching them across surveys."""
