"""The gas network and its exact Weymouth flow."""
