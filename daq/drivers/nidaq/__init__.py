"""NI-DAQmx devices, local or behind the NI gRPC device server."""
