"""A package, so that pytest stops its shared gateways after its last test."""
