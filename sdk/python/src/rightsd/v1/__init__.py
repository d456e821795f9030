"""The messages and stubs of the gRPC API. The script sdk/python/generate writes this directory."""
