"""Where new prices come from without being asked for."""
