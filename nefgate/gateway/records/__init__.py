"""What the record stage writes: the request log, the audit log and traces."""
