"""What each path of the public port does, and the routes of the internal port."""
