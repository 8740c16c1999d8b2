"""W3C trace context, and the optional export of spans to an OpenTelemetry collector."""
