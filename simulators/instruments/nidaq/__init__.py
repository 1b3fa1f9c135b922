"""An NI-DAQmx device behind the gRPC device server."""
