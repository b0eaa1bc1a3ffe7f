"""A tolerance is met by a search for each path, and then tested by an audit."""
